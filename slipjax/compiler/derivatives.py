"""Forward and reverse derivatives of a table, which are tables again."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from slipjax.compiler.table import (
    FIRST_INPUT,
    ONE,
    ZERO,
    Coefficient,
    Row,
    Table,
    Term,
    Value,
    collect,
)


class _Extension:
    """A table with new arguments. It holds the old rows for those `kept`, the rest being zero."""

    def __init__(self, table: Table, kept: Sequence[int], added: Sequence[int]) -> None:
        self.inputs = (*(table.inputs[i] for i in kept), *added)
        self.first_row = FIRST_INPUT + sum(self.inputs)
        self.rows: list[Row] = []
        old = [*range(FIRST_INPUT), *(slot for i in kept for slot in table.input_slots(i))]
        self.added = range(len(old), self.first_row)
        self.primal: dict[int, Value] = {slot: (1, new) for new, slot in enumerate(old)}
        for slot, row in enumerate(table.rows, table.first_row):
            self.primal[slot] = self.row(_term(c, self.old(a), self.old(b)) for c, a, b in row)

    def old(self, slot: int) -> Value:
        return self.primal.get(slot, ZERO)

    def row(self, terms: Iterable[Term]) -> Value:
        row = collect(terms)
        if not row:
            return ZERO
        if len(row) == 1 and row[0][2] == ONE:
            return row[0][:2]
        self.rows.append(row)
        return 1, self.first_row + len(self.rows) - 1

    def table(self, outputs: Iterable[Value]) -> Table:
        return Table(self.inputs, tuple(self.rows), tuple(outputs)).pruned()


def _term(c: Coefficient, left: Value, right: Value) -> Term:
    return c * left[0] * right[0], left[1], right[1]


def forward(table: Table, varied: Sequence[int]) -> Table:
    """(arguments, tangents of the `varied` ones) -> tangent of the outputs."""
    new = _Extension(table, range(len(table.inputs)), [table.inputs[i] for i in varied])
    slots = (slot for i in varied for slot in table.input_slots(i))
    tangent: dict[int, Value] = defaultdict(lambda: ZERO)
    tangent.update({slot: (1, added) for slot, added in zip(slots, new.added, strict=True)})
    for slot, row in enumerate(table.rows, table.first_row):
        tangent[slot] = new.row(
            term
            for c, a, b in row
            for term in (_term(c, tangent[a], new.old(b)), _term(c, new.old(a), tangent[b]))
        )
    return new.table((c * tangent[slot][0], tangent[slot][1]) for c, slot in table.outputs)


def transpose(table: Table, linear: Sequence[int]) -> Table:
    """(other arguments, cotangent of the outputs) -> cotangents of the `linear` ones, joined."""
    kept = [i for i in range(len(table.inputs)) if i not in linear]
    new = _Extension(table, kept, [len(table.outputs)])
    pending: dict[int, list[Term]] = defaultdict(list)
    for (c, slot), added in zip(table.outputs, new.added, strict=True):
        pending[slot].append((c, added, ONE))
    for slot in reversed(range(table.first_row, table.first_row + len(table.rows))):
        cotangent = new.row(pending.pop(slot, ()))
        if cotangent[0]:
            for c, a, b in table.rows[slot - table.first_row]:
                pending[a].append(_term(c, cotangent, new.old(b)))
                pending[b].append(_term(c, cotangent, new.old(a)))
    return new.table([new.row(pending[slot]) for i in linear for slot in table.input_slots(i)])
