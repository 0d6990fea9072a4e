"""`slipjax scan` from a checkout: python scripts/scan.py --config five_qubit.yaml"""

import sys

from launch import use_checkout

if __name__ == "__main__":
    use_checkout()
    from slipjax.cli import main

    sys.exit(main(["scan", *sys.argv[1:]]))
