"""`python -m slipjax`."""

import sys

from slipjax.cli import main

if __name__ == "__main__":
    sys.exit(main())
