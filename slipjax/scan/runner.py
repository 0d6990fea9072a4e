"""Start, continue or extend the run in a folder."""

import dataclasses
import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import jax

from slipjax.scan import cluster, fields
from slipjax.scan.checkpoint import Checkpoint, differences, read_checkpoint
from slipjax.scan.config import Config, digest, read_config
from slipjax.scan.engine import check_precision
from slipjax.scan.folder import check_unused, locked
from slipjax.scan.loop import advance, is_finished
from slipjax.scan.parquet import check_pyarrow, remove_stray_parts
from slipjax.scan.publish import publish
from slipjax.scan.quantities import choose_invariants
from slipjax.scan.result import Result
from slipjax.scan.summary import summarise
from slipjax.scan.tally import Tally
from slipjax.scan.verdicts import check_host_work

MAX_SHARDS = 100_000


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    samples: int | float | str | None = None,
    seed: int | str | None = None,
    out: str | os.PathLike[str] | None = None,
    shard: tuple[int, int] | str | None = None,
    progress: bool = False,
    distributed: bool = False,
) -> Result:
    """Run the scan that a YAML file, a shipped config's name or a dict describes.

    The same call continues an interrupted run, returns a finished one at once, and with more
    `samples` extends it. `shard=(i, n)` takes samples i, i + n, ... for `merge` to join later.
    `distributed=True` uses the devices of all processes of `jax.distributed`; each must make
    the same call.

    >>> import tempfile
    >>> config = {"dims": [2, 2], "max_degree": 2, "samples": 10_000}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = run(config, out=folder)
    >>> round(result.summary["invariants"][0]["mean_abs2"], 1)  # squared concurrence: 2/5
    0.4
    """
    began = time.perf_counter()
    checked, name = read_config(config, samples=samples, seed=seed)
    part = (0, 1) if shard is None else read_share(shard, "shard")
    if part[1] > checked.samples:
        raise fields.refuse("shard", shard, f"at most {checked.samples} shards, one per sample")
    check_host_work(checked)
    if checked.parquet:
        check_pyarrow()
    if distributed:
        cluster.check_connected()
        cluster.check_agreement([checked.identity, checked.samples, checked.batch_size, part])
    devices = jax.devices() if distributed else jax.local_devices()
    check_precision(checked.precision, devices[0].platform)
    leader = not distributed or jax.process_index() == 0
    with ExitStack() as held:

        def claim() -> tuple[Path, Checkpoint]:
            folder = Path(out).expanduser() if out else _free_folder(name, checked, part)
            return folder, _claim(folder, name, checked, part, held)

        folder, state = _shared(claim, checked, leader) if distributed else claim()
        advance(state, folder if leader else None, devices, progress and leader, began)
        return publish(state, folder) if leader else Result(folder, summarise(state))


def read_share(value: Any, name: str) -> tuple[int, int]:
    """Read I/N, or a pair, in which I counts from 0."""
    try:
        first, second = value.split("/") if isinstance(value, str) else value
        count = fields.whole(second, name, 1, MAX_SHARDS)
        return fields.whole(first, name, 0, count - 1), count
    except (TypeError, ValueError):
        expected = f"I/N with I from 0 to N-1 and N up to {MAX_SHARDS:,}, such as 0/4"
        raise fields.refuse(name, value, expected) from None


def default_folder(name: str, identity: dict[str, Any]) -> Path:
    """Where a run goes unless told: another seed or ensemble gets another folder."""
    return Path("runs") / f"{name}-{digest(identity)}"


def _free_folder(name: str, config: Config, shard: tuple[int, int]) -> Path:
    folder = default_folder(name, config.identity)
    if shard[1] > 1:
        folder = folder.with_name(f"{folder.name}-shard-{shard[0]}-of-{shard[1]}")
    stored = read_checkpoint(folder)
    if stored and _overshoots(stored, config):
        return folder.with_name(f"{folder.name}-{config.samples}")
    return folder


def _overshoots(stored: Checkpoint, config: Config) -> bool:
    wanted = range(stored.shard[0], config.samples, stored.shard[1])
    return max(tally.samples for tally in stored.tallies) > len(wanted)


def _claim(
    folder: Path, name: str, config: Config, shard: tuple[int, int], held: ExitStack
) -> Checkpoint:
    """Lock the folder and return its run, made ready for `config`."""
    # A config that turns out to be unusable should leave no folder behind.
    fresh = None if read_checkpoint(folder) else _start(name, config, shard)
    held.enter_context(locked(folder))
    state = read_checkpoint(folder)
    if state is None:
        check_unused(folder)
        state = fresh or _start(name, config, shard)
        state.save(folder)
        return state
    stored = state.identity | {"shard": "{}/{}".format(*state.shard)}
    if changed := differences(stored, config.identity | {"shard": "{}/{}".format(*shard)}):
        raise FileExistsError(
            f"{folder} holds a different run: its {changed}. Choose another folder with --out."
        )
    if _overshoots(state, config):
        raise FileExistsError(
            f"{folder} already holds more than the {config.samples:,} samples asked for: its run "
            f"has {state.config.samples:,}. Ask for that many, or choose another folder with --out."
        )
    resized, state.config = state.config.samples != config.samples, config
    if resized and is_finished(state):
        # No work follows that would record the new total, which `merge` compares.
        state.save(folder)
    if config.parquet:
        remove_stray_parts(folder, state)
    return state


def _start(name: str, config: Config, shard: tuple[int, int]) -> Checkpoint:
    tallies = [Tally() for _ in config.ensembles]
    invariants = choose_invariants(config)
    state = Checkpoint(name, config, config.identity, shard, invariants, config.rounding(), tallies)
    _ = state.quantities  # This checks the reference.
    return state


def _shared(
    claim: Callable[[], tuple[Path, Checkpoint]], config: Config, leader: bool
) -> tuple[Path, Checkpoint]:
    """Process 0 claims the folder and sends its run, or its error, to the others."""
    messages, failure = [b"", b"", b""], None
    if leader:
        try:
            folder, state = claim()
            messages[1:] = os.fsencode(folder), state.to_bytes()
        except Exception as error:
            messages[0], failure = f"process 0 stopped: {error}".encode(), error
    # One call site for all: with JAX 0.12, a collective reached by two paths never completes.
    refusal, path, data = map(cluster.broadcast, messages)
    if refusal:
        raise failure or ValueError(refusal.decode())
    folder = Path(os.fsdecode(path))
    return folder, dataclasses.replace(Checkpoint.from_bytes(data, folder), config=config)
