"""A table as the instruction stream of the native kernel; `kernel.cc` gives the format."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from slipjax.compiler.table import FIRST_INPUT, Coefficient, Row, Table

MOST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Encoded:
    """Instructions over `slots` registers, the constants they name, and where the results are."""

    code: np.ndarray
    constants: np.ndarray
    outputs: np.ndarray
    slots: int


def encode(table: Table) -> Encoded:
    """Give each value a register, reusing it after the last read so that all stay in cache."""
    blocks, first = _blocks(table), table.first_row
    last_read = {
        x: i
        for i, block in enumerate(blocks)
        for _, row in block
        for _, a, b in row
        for x in (a, b)
    }
    for slot in (*range(FIRST_INPUT), *(slot for _, slot in table.outputs)):
        last_read.pop(slot, None)
    expiring = defaultdict(list)
    for slot, i in last_read.items():
        expiring[i].append(slot)

    constants: dict[Coefficient, int] = {1: 0}
    register, used = list(range(first + len(table.rows))), first
    free: list[int] = []
    code: list[int] = []
    for i, block in enumerate(blocks):
        free += [register[slot] for slot in expiring[i]]
        leader = block[0][1]
        runs = _by_magnitude(leader)
        code += [len(block), len(runs) - 1]
        for magnitude, signed in runs.items():
            if magnitude != 1:
                code.append(constants.setdefault(magnitude, len(constants)))
            code += map(len, signed)
            for t in (*signed[0], *signed[1]):
                code += [register[leader[t][1]], *(register[row[t][2]] for _, row in block)]
        for slot, row in block:
            register[slot] = free.pop() if free else used
            used = max(used, register[slot] + 1)
            code += [register[slot], row[0][0] != leader[0][0]]
    outputs = [(register[s], constants.setdefault(c, len(constants))) for c, s in table.outputs]
    return Encoded(
        np.array(code, np.int32),
        np.array([float(c) for c in constants]),
        np.array(outputs, np.int32).ravel(),
        used,
    )


def _blocks(table: Table) -> list[list[tuple[int, Row]]]:
    """Group (slot, row)s that have the same first factors and, up to a sign, coefficients.

    The kernel loads those factors once for the block: it is bound by loads, not by arithmetic.
    """
    sharing = defaultdict(list)
    keys = []
    for slot, row in enumerate(table.rows, table.first_row):
        sign = 1 if row[0][0] > 0 else -1
        sides = [tuple(sorted((sign * c, a, b) for c, a, b in row))]
        sides.append(tuple(sorted((c, b, a) for c, a, b in sides[0])))
        keys.append([tuple(term[:2] for term in side) for side in sides])
        for key, side in zip(keys[-1], sides, strict=True):
            sharing[key].append((slot, tuple((sign * c, a, b) for c, a, b in side)))

    done = set(range(table.first_row))
    blocks = []
    for slot, own in enumerate(keys, table.first_row):
        if slot not in done:
            options = []
            for key in own:
                waiting = sharing[key] = [entry for entry in sharing[key] if entry[0] not in done]
                ready = {s: r for s, r in waiting[:16] if all(b in done for _, _, b in r)}
                options.append(list(ready.items())[:MOST_ROWS])
            blocks.append(max(options, key=len))
            done.update(member for member, _ in blocks[-1])
    return blocks


def _by_magnitude(row: Row) -> dict[Coefficient, tuple[list[int], list[int]]]:
    """The added and the subtracted terms for each size of coefficient, starting with size 1."""
    runs: dict[Coefficient, tuple[list[int], list[int]]] = {1: ([], [])}
    for t, (c, _, _) in enumerate(row):
        runs.setdefault(max(c, -c), ([], []))[c < 0].append(t)
    return runs
