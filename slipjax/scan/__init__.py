"""Monte Carlo scans: run one from a config, load a finished one, or merge shards."""

from slipjax.scan.merging import merge
from slipjax.scan.result import Result, load
from slipjax.scan.runner import run

__all__ = ["Result", "load", "merge", "run"]
