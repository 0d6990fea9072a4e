"""Spread batches over the devices, and keep them busy while the host adds up."""

import json
import math
import os
from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from slipjax.checks import TooLargeError
from slipjax.invariants.sets import Invariants
from slipjax.scan.config import Config
from slipjax.scan.measure import BLOCK, Reduction, measure
from slipjax.scan.quantities import Quantities
from slipjax.states.ensembles import Ensemble, build

_AXIS = "samples"
_SPLIT, _WHOLE = PartitionSpec(_AXIS), PartitionSpec()
_LAYOUT = {"moments": _SPLIT, "extremes": _SPLIT, "counts": _WHOLE, "rows": _SPLIT}
_MAX_BATCH_NUMBERS = 2**28
_MAX_WORKERS = 16


def check_precision(precision: str, platform: str) -> None:
    """Refuse what the hardware cannot do, rather than lower the precision unasked."""
    if platform == "tpu" and precision == "double":
        raise ValueError(
            "precision is double, but TPUs have no double-precision complex numbers. Set "
            "`precision: single` in the config, or run on the CPU with JAX_PLATFORMS=cpu."
        )


def batch_size(config: Config, invariants: int, devices: Sequence[Any], samples: int) -> int:
    """Samples per device and step: within the cache on a CPU, enough to fill an accelerator."""
    width = max(math.prod(config.dims), invariants, 16)
    budget = 2**18 if devices[0].platform == "cpu" else 2**22
    fitting = budget // width // BLOCK * BLOCK or max(1, budget // width)
    size = min(config.batch_size or fitting, -(-samples // len(devices)))
    if size * width > _MAX_BATCH_NUMBERS:
        raise TooLargeError(
            f"batch_size is {size:,}, which needs {size * width * 16 / 1e9:.0f} GB for each "
            f"array; expected at most {_MAX_BATCH_NUMBERS // width:,}. Lower it or leave it out."
        )
    return size


def step_function(
    config: Config, invariants: Invariants, quantities: Quantities, mesh: Mesh
) -> Any:
    """The jitted step from `Ensemble.inputs` and a mask to a reduction."""
    rule = config.ensembles[0].rule

    def on_device(shared: Any, rows: jax.Array, valid: jax.Array) -> Reduction:
        states = build(rule, config.dims, shared, rows)
        out = measure(config, invariants, quantities, states, valid)
        out["counts"] = jax.lax.psum(out["counts"], _AXIS)
        for group in ("moments", "extremes"):
            out[group] = jax.tree.map(lambda x: x[None], out[group])
        return out

    specs = (_WHOLE, _SPLIT, _SPLIT)
    step = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=_LAYOUT, check_vma=False)
    if mesh.is_multi_process:
        # Every host gets the whole result, and so keeps the whole tally.
        return jax.jit(step, out_shardings=NamedSharding(mesh, _WHOLE))
    return jax.jit(step)


class Engine:
    """One compiled step, which serves every point of a sweep."""

    def __init__(
        self,
        config: Config,
        invariants: Invariants,
        quantities: Quantities,
        devices: Sequence[Any],
        samples: int,
    ) -> None:
        self.config = config
        self.shape = (len(devices), batch_size(config, len(invariants), devices, samples))
        self.mesh = Mesh(np.array(devices), (_AXIS,))
        self.workers = _workers(devices)
        # The seed is data, so runs with other seeds, lengths or shards share the compilation.
        study = json.dumps([config.identity | {"seed": 0}, config.executor], sort_keys=True)
        kept = _slot(study, invariants, quantities.thresholds.tobytes(), self.mesh, self.shape)
        if not kept:
            step = step_function(config, invariants, quantities, self.mesh)
            kept.append(step.lower(*self._inputs(config.ensembles[0], range(1))[1]).compile())
        self.step = kept[0]

    def reductions(
        self, ensemble: Ensemble, samples: range
    ) -> Iterator[tuple[range, np.ndarray, Reduction]]:
        """For each batch: its samples, the same padded to (devices, batch), and its reduction."""
        size = math.prod(self.shape)
        waiting: deque[Future] = deque()
        with ThreadPoolExecutor(self.workers) as pool:
            for start in range(0, len(samples), size):
                waiting.append(pool.submit(self._launch, ensemble, samples[start : start + size]))
                if len(waiting) > self.workers:
                    yield _fetched(*waiting.popleft().result())
            while waiting:
                yield _fetched(*waiting.popleft().result())

    def _launch(self, ensemble: Ensemble, batch: range) -> tuple[range, np.ndarray, Any]:
        with jax.enable_x64(self.config.precision == "double"):
            indices, inputs = self._inputs(ensemble, batch)
            return batch, indices.reshape(self.shape), self.step(*inputs)

    def _inputs(self, ensemble: Ensemble, batch: range) -> tuple[np.ndarray, tuple[Any, ...]]:
        positions = np.arange(math.prod(self.shape))
        indices = batch.start + batch.step * np.minimum(positions, len(batch) - 1)
        shared, rows = ensemble.inputs(indices, self.config.seed, self.config.precision)
        shared = jax.tree.map(lambda x: self._place(x, _WHOLE), shared)
        valid = positions < len(batch)
        return indices, (shared, self._place(rows, _SPLIT), self._place(valid, _SPLIT))

    def _place(self, array: np.ndarray, spec: PartitionSpec) -> jax.Array:
        sharding = NamedSharding(self.mesh, spec)
        return jax.make_array_from_callback(array.shape, sharding, lambda part: array[part])


@lru_cache(maxsize=8)
def _slot(*key: Hashable) -> list[Any]:
    """The same list for the same key, for as long as the key is among the last few used."""
    return []


def _workers(devices: Sequence[Any]) -> int:
    """How many steps run side by side. On a CPU much of a step is serial, so one to a core."""
    if len(devices) > 1 or devices[0].platform != "cpu":
        return 1  # Collectives must start in one order on all devices.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_WORKERS)


def _fetched(batch: range, indices: np.ndarray, out: Any) -> tuple[range, np.ndarray, Reduction]:
    return batch, indices, jax.device_get(out)
