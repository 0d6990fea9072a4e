"""Settings for the tests and the docstring examples."""

import os
import tempfile

collect_ignore = ["tests/sharded.py"]

# Searches are cached in a throwaway folder, shared by the workers and the subprocesses of one run.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="slipjax-tests-")
    os.environ["SLIPJAX_CACHE_DIR"] = _cache.name
os.environ.setdefault("MPLBACKEND", "Agg")
# The workers already fill the cores, and the matrices here are too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
