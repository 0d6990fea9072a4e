"""Write a plan, and the sums and products of its networks, as one scalar table."""

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from slipjax.algebra.covariant import Covariant
from slipjax.algebra.expression import Expression, nodes
from slipjax.algebra.network import Network
from slipjax.compiler.plan import Plan
from slipjax.compiler.table import (
    FIRST_INPUT,
    IMAGINARY,
    ONE,
    ZERO,
    Coefficient,
    Row,
    Table,
    Term,
    Value,
    collect,
)

# Two different rows agree at a random point modulo this prime with a chance below 1e-35.
_PRIME = 2**127 - 1


class _Builder:
    """Adds rows, merging those that are the same polynomial up to a constant and dropping zeros."""

    def __init__(self, size: int) -> None:
        rng = random.Random(0)
        self.size = size
        self.rows: list[Row] = []
        # The imaginary unit gets a random print like any variable, which can only miss a merge.
        self.prints = [1, *(rng.getrandbits(126) for _ in range(1 + size))]
        self.known = {fingerprint: slot for slot, fingerprint in enumerate(self.prints)}
        self.inputs: list[Value] = [(1, FIRST_INPUT + i) for i in range(size)]

    def row(self, terms: Iterable[Term]) -> Value:
        given = collect(terms)
        if not given:
            return ZERO
        denominator = math.lcm(*(c.denominator for c, _, _ in given))
        common = math.gcd(*(int(c * denominator) for c, _, _ in given))
        row = tuple((c * denominator // common, a, b) for c, a, b in given)
        prints = self.prints
        fingerprint = sum(c * prints[a] * prints[b] for c, a, b in row) % _PRIME
        scale = common if denominator == 1 else Fraction(common, denominator)
        if fingerprint == 0:
            return ZERO
        if _PRIME - fingerprint in self.known:
            return -scale, self.known[_PRIME - fingerprint]
        if fingerprint not in self.known:
            largest = max(abs(c) for c, _, _ in row)
            if largest >> 16:
                # Long fractions, as floats give, would overflow with denominators cleared.
                shift = 1 << largest.bit_length()
                return scale * shift, self._append(
                    tuple((Fraction(c, shift), a, b) for c, a, b in row),
                    fingerprint * pow(shift, -1, _PRIME) % _PRIME,
                )
            self._append(row, fingerprint)
        return scale, self.known[fingerprint]

    def _append(self, row: Row, fingerprint: int) -> int:
        if fingerprint not in self.known:
            self.known[fingerprint] = len(self.prints)
            self.prints.append(fingerprint)
            self.rows.append(row)
        return self.known[fingerprint]

    def contract(self, step: Covariant, left: list[Value], right: list[Value]) -> list[Value]:
        indices, out = step.contraction, []
        for signs, ours, theirs in zip(
            indices.sign.tolist(),
            indices.left.tolist(),
            np.swapaxes(indices.right, 1, 2).tolist(),
            strict=True,
        ):
            columns = [[right[j] for j in column] for column in theirs]
            for line in ours:
                factors = [(s * left[i][0], left[i][1]) for s, i in zip(signs, line, strict=True)]
                out += [
                    self.row(
                        [(c * d, a, b) for (c, a), (d, b) in zip(factors, column, strict=True)]
                    )
                    for column in columns
                ]
        return out

    def product(self, coefficient: Coefficient, factors: Sequence[Value]) -> Term:
        """A term equal to the product, adding a row for each factor beyond the second."""
        (c, a), (d, b) = factors[0], factors[1] if len(factors) > 1 else (1, ONE)
        for factor in factors[2:]:
            (c, a), (d, b) = self.row([(c * d, a, b)]), factor
        return coefficient * c * d, a, b

    def finish(self, expressions: Sequence[Expression], leaves: Mapping[Network, Value]) -> Table:
        values: dict[Expression, Value] = {}
        for node in nodes(expressions):
            if isinstance(node, Network):
                terms = [self.product(1, [leaves[part] for part in node.components()])]
            else:
                terms = [
                    self.product(part, [values[factor] for factor in factors] + unit)
                    for c, factors in node.terms
                    for part, unit in ((c.real, []), (c.imag, [(1, IMAGINARY)]))
                    if part
                ]
            values[node] = self.row(terms)
        outputs = tuple(values[expression] for expression in expressions)
        return Table((self.size,), tuple(self.rows), outputs).pruned()


def connected_networks(expressions: Sequence[Expression]) -> tuple[Network, ...]:
    """The distinct connected networks that the expressions are made of."""
    networks = (node for node in nodes(expressions) if isinstance(node, Network))
    return tuple(dict.fromkeys(part for network in networks for part in network.components()))


def tabulate(plan: Plan, expressions: Sequence[Expression]) -> Table:
    """The table from amplitudes to values, where `plan` is that of `connected_networks`."""
    builder = _Builder(plan.state.size)
    entries = {plan.state: builder.inputs}
    for step in plan.steps:
        entries[step] = builder.contract(step, *(entries[part] for part in step.parts))
    values = [entries[output][0] for output in plan.outputs]
    signed = [(sign * c, slot) for sign, (c, slot) in zip(plan.signs, values, strict=True)]
    return builder.finish(
        expressions, dict(zip(connected_networks(expressions), signed, strict=True))
    )


def tabulate_tail(expressions: Sequence[Expression]) -> Table:
    """The table from the values of `connected_networks` to those of the expressions."""
    networks = connected_networks(expressions)
    builder = _Builder(len(networks))
    return builder.finish(expressions, dict(zip(networks, builder.inputs, strict=True)))
