"""The whole state of a run, as one file."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from slipjax.invariants.sets import Invariants
from slipjax.scan.config import Config
from slipjax.scan.folder import CHECKPOINT, FORMAT, check_format, write_atomically
from slipjax.scan.quantities import Quantities
from slipjax.scan.tally import Tally

_PLAIN = ("name", "identity", "rounding", "parts", "timing", "environments")


@dataclass
class Checkpoint:
    """A run so far. It holds its networks, so a later release continues with the same ones.

    `parts` names the Parquet files that belong to the tallies, and `environments` lists each
    combination of versions and devices that contributed.
    """

    name: str
    config: Config
    identity: dict[str, Any]
    shard: tuple[int, int]
    invariants: Invariants
    rounding: float
    tallies: list[Tally]
    parts: list[str] = field(default_factory=list)
    timing: dict[str, float] = field(default_factory=dict)
    environments: list[dict[str, Any]] = field(default_factory=list)

    @property
    def samples(self) -> range:
        """The samples of this shard. They interleave, so more samples only lengthen each shard."""
        return range(self.shard[0], self.config.samples, self.shard[1])

    @cached_property
    def quantities(self) -> Quantities:
        """The ratios, thresholds and bins of this run."""
        return Quantities(self.invariants, self.config.reference, self.rounding)

    def add_time(self, name: str, seconds: float) -> None:
        """Add to one of the run's clocks."""
        self.timing[name] = self.timing.get(name, 0.0) + seconds

    def to_bytes(self) -> bytes:
        """An .npz archive: JSON under `header`, and plain arrays."""
        header: dict[str, Any] = {key: getattr(self, key) for key in _PLAIN} | {
            "format": FORMAT,
            "config": self.config.to_dict(),
            "shard": self.shard,
            "invariants": self.invariants.to_dict(),
            "tallies": [],
        }
        arrays: dict[str, Any] = {}
        for point, tally in enumerate(self.tallies):
            notes, numbers = tally.to_data()
            header["tallies"].append(notes)
            arrays |= {f"{point}.{name}": array for name, array in numbers.items()}
        buffer = io.BytesIO()
        text = np.frombuffer(json.dumps(header).encode(), np.uint8)
        np.savez_compressed(buffer, header=text, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes, where: Path) -> "Checkpoint":
        """The inverse of `to_bytes`."""
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            header = json.loads(arrays.pop("header").tobytes())
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise ValueError(
                f"{where} is damaged, or is not a checkpoint of a scan. Restore it from a copy, "
                "or run the scan again in another folder."
            ) from None
        check_format(header, where)
        points: list[dict[str, np.ndarray]] = [{} for _ in header["tallies"]]
        for name, array in arrays.items():
            point, _, rest = name.partition(".")
            points[int(point)][rest] = array
        return cls(
            config=Config.from_dict(header["config"]),
            shard=tuple(header["shard"]),
            invariants=Invariants.from_dict(header["invariants"]),
            tallies=list(map(Tally.from_data, header["tallies"], points)),
            **{key: header[key] for key in _PLAIN},
        )

    def save(self, folder: Path) -> None:
        """Replace the folder's checkpoint in one step."""
        write_atomically(folder / CHECKPOINT, self.to_bytes())


def read_checkpoint(folder: Path) -> Checkpoint | None:
    """The folder's checkpoint, if it has one."""
    path = folder / CHECKPOINT
    return Checkpoint.from_bytes(path.read_bytes(), path) if path.is_file() else None


def differences(stored: dict[str, Any], asked: dict[str, Any]) -> str:
    """Name the keys in which two runs differ, with both values."""
    keys = [key for key in stored | asked if stored.get(key) != asked.get(key)]
    return "; ".join(f"{k} is {stored.get(k)!r:.200}, not {asked.get(k)!r:.200}" for k in keys)
