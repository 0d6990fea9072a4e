"""When a computed number counts as zero, when as non-zero, and when as neither."""

import math
from typing import NamedTuple

import numpy as np

_EPS = float(np.finfo(np.float64).eps)


def rounding(dtype: np.dtype) -> float:
    """The distance, relative to its norm, that a state is assumed to be from the one meant.

    It allows for a few operations in the state's own precision, and for ours in double.
    """
    return max(4 * float(np.finfo(dtype).eps), 32 * _EPS)


def clear_of(noise: float) -> float:
    """The size from which a number is surely not noise. Between the two it decides nothing."""
    return min(1000 * noise, max(math.sqrt(noise), 4 * noise))


class Rank(NamedTuple):
    """A rank that is at least `low`, and is within rounding of being at most `high`."""

    low: int
    high: int

    @classmethod
    def of(cls, singular_values: np.ndarray, noise: float, other_noise: float = 0.0) -> "Rank":
        """Count values clear of both noises, and those above this state's own."""
        clear = clear_of(max(noise, other_noise))
        return cls(int((singular_values > clear).sum()), int((singular_values > noise).sum()))

    @property
    def value(self) -> int | None:
        return self.low if self.low == self.high else None

    def differs(self, other: "Rank") -> bool:
        return self.low > other.high or other.low > self.high

    def __str__(self) -> str:
        return str(self.low) if self.low == self.high else f"{self.low} to {self.high}"
