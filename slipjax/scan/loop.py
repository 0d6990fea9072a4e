"""Take a run from its checkpoint to its last sample, saving as it goes."""

import platform
import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from tqdm import tqdm

from slipjax.scan import verdicts
from slipjax.scan.checkpoint import Checkpoint
from slipjax.scan.engine import Engine
from slipjax.scan.measure import UNDECIDED, Reduction
from slipjax.scan.parquet import PartWriter
from slipjax.scan.tally import Tally
from slipjax.version import __version__


def is_finished(run: Checkpoint) -> bool:
    """Whether every sample is in the tallies and the host has done its part."""
    return not _remaining(run) and not verdicts.pending(run)


def advance(
    run: Checkpoint, folder: Path | None, devices: Sequence[Any], progress: bool, began: float
) -> None:
    """Finish the run. Only a process that is given the folder writes to it."""
    if remaining := _remaining(run):
        if (environment := _environment(devices)) not in run.environments:
            run.environments.append(environment)
        with jax.enable_x64(run.config.precision == "double"):
            engine = Engine(run.config, run.invariants, run.quantities, devices, len(run.samples))
            run.add_time("startup", time.perf_counter() - began)
            total = len(run.samples) * len(run.tallies)
            with _bar("scan", progress, total, total - remaining) as bar:
                _scan(run, engine, folder, bar)
    if pending := verdicts.pending(run):
        saver = _Saver(run, folder, "host")
        with _bar("host", progress, pending, 0) as bar:
            for _ in verdicts.examine(run):
                bar.update()
                saver.save_if_due()
        saver.save()


class _Saver:
    """Writes checkpoints at the configured interval, and keeps one of the run's clocks."""

    def __init__(
        self, run: Checkpoint, folder: Path | None, clock: str, parts: PartWriter | None = None
    ) -> None:
        self.run, self.folder, self.clock, self.parts = run, folder, clock, parts
        self.counted = self.saved = time.perf_counter()

    def save_if_due(self) -> None:
        if time.perf_counter() - self.saved >= self.run.config.checkpoint_seconds:
            self.save()

    def save(self) -> None:
        if self.parts:
            self.parts.commit()
        before, self.counted = self.counted, time.perf_counter()
        self.run.add_time(self.clock, self.counted - before)
        if self.folder:
            self.run.save(self.folder)
        self.saved = time.perf_counter()


def _scan(run: Checkpoint, engine: Engine, folder: Path | None, bar: Any) -> None:
    parts = PartWriter(folder, run) if folder and run.config.parquet else None
    saver = _Saver(run, folder, "scan", parts)
    with parts or nullcontext():
        for point, tally in enumerate(run.tallies):
            ensemble, samples = run.config.ensembles[point], run.samples[tally.samples :]
            for batch, indices, reduction in engine.reductions(ensemble, samples):
                _enter(run, tally, batch, indices, reduction)
                if parts:
                    parts.write(point, batch, reduction["rows"])
                bar.update(len(batch))
                saver.save_if_due()
        saver.save()


def _enter(
    run: Checkpoint, tally: Tally, batch: range, indices: np.ndarray, reduction: Reduction
) -> None:
    for name, (*_, squares) in reduction["moments"].items():
        if not np.isfinite(squares).all():
            raise ValueError(
                f"the statistic {name!r} is not finite among samples {batch[0]} to {batch[-1]}, "
                f"in {run.config.precision} precision. Use double precision or a lower degree."
            )
    tally.samples += len(batch)
    tally.add_reduction(reduction, indices)
    if run.config.stability:
        undecided = indices.ravel()[np.flatnonzero(reduction["rows"]["kind"] == UNDECIDED)]
        limit = run.config.limit("recheck")
        # Padding repeats the batch's last sample.
        first = np.unique(undecided)[: limit - len(tally.undecided)]
        tally.add_undecided(first.tolist(), limit)


def _remaining(run: Checkpoint) -> int:
    return sum(len(run.samples) - tally.samples for tally in run.tallies)


def _bar(name: str, shown: bool, total: int, done: int) -> Any:
    options: dict[str, Any] = {"unit": " states", "unit_scale": total > 999, "mininterval": 0.5}
    return tqdm(desc=name, total=total, initial=done, disable=not shown, **options)


def _environment(devices: Sequence[Any]) -> dict[str, Any]:
    return {
        "versions": {
            "slipjax": __version__,
            "jax": jax.__version__,
            "jaxlib": jaxlib.__version__,
            "numpy": np.__version__,
            "python": platform.python_version(),
        },
        "platform": devices[0].platform,
        "device": devices[0].device_kind,
        "devices": len(devices),
        "processes": len({device.process_index for device in devices}),
        "machine": platform.machine(),
    }
