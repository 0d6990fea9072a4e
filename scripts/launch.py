"""Make the checkout importable, under the project's own Python if `make` has set one up."""

import importlib.util
import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def use_checkout() -> None:
    """Return once `import slipjax` will work, restarting the script in `.venv` if need be."""
    needed = ("jax", "numpy", "opt_einsum", "yaml", "tqdm")
    missing = [name for name in needed if importlib.util.find_spec(name) is None]
    installed = importlib.util.find_spec("slipjax") is not None
    venv = ROOT / ".venv"
    python = venv / "bin" / "python"
    if (
        (missing or not installed)
        and python.exists()
        and Path(sys.prefix).resolve() != venv.resolve()
    ):
        os.execv(python, [str(python), *sys.argv])
    if missing:
        print(
            f"This Python lacks {', '.join(missing)}. Run `make setup` in {ROOT}, or "
            '`pip install ".[plot]"`, then repeat the command.',
            file=sys.stderr,
        )
        sys.exit(2)
    if not installed:
        sys.path.insert(0, str(ROOT))
