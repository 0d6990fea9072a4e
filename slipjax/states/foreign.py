"""Amplitudes and dims from the state objects of other libraries."""

from typing import Any

from slipjax.checks import Dims


def unwrap(states: Any, dims: Dims | None) -> tuple[Any, Dims | None]:
    """Return something array-like, and the dims that the object itself declares, if any."""
    return states, None
