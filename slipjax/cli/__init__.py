"""The `slipjax` command: argument parsing and printing only."""

from slipjax.cli.entry import main

__all__ = ["main"]
