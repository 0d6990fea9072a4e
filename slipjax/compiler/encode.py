"""A table as the instruction stream of the native kernel; `kernel.cc` gives the format."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from slipjax.compiler.table import FIRST_INPUT, Coefficient, Row, Table


@dataclass(frozen=True, eq=False)
class Encoded:
    """Instructions over `slots` registers, the constants they name, and where the results are."""

    code: np.ndarray
    constants: np.ndarray
    outputs: np.ndarray
    slots: int


def encode(table: Table) -> Encoded:
    """Give each value a register, reusing it after the last read so that all stay in cache."""
    first = table.first_row
    last_read = {x: i for i, row in enumerate(table.rows) for _, a, b in row for x in (a, b)}
    for slot in (*range(FIRST_INPUT), *(slot for _, slot in table.outputs)):
        last_read.pop(slot, None)
    expiring = defaultdict(list)
    for slot, i in last_read.items():
        expiring[i].append(slot)

    constants: dict[Coefficient, int] = {1: 0}
    register, used = list(range(first)), first
    free: list[int] = []
    code: list[int] = []
    for i, row in enumerate(table.rows):
        free += [register[slot] for slot in expiring[i]]
        register.append(free.pop() if free else used)
        used = max(used, register[-1] + 1)
        runs = _by_magnitude(row)
        code += [register[-1], len(runs) - 1]
        for magnitude, signed in runs.items():
            if magnitude != 1:
                code.append(constants.setdefault(magnitude, len(constants)))
            code += map(len, signed)
            code += [register[x] for pairs in signed for pair in pairs for x in pair]
    outputs = [(register[s], constants.setdefault(c, len(constants))) for c, s in table.outputs]
    return Encoded(
        np.array(code, np.int32),
        np.array([float(c) for c in constants]),
        np.array(outputs, np.int32).ravel(),
        used,
    )


def _by_magnitude(row: Row) -> dict[Coefficient, tuple[list, list]]:
    """The added and the subtracted pairs for each size of coefficient, starting with size 1."""
    runs: dict[Coefficient, tuple[list, list]] = {1: ([], [])}
    for c, a, b in row:
        runs.setdefault(max(c, -c), ([], []))[c < 0].append((a, b))
    return runs
