"""Sums and products of networks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from slipjax.algebra.gaussian import GaussianRational
from slipjax.algebra.network import Network


@dataclass(frozen=True, eq=False)
class Combination:
    """The sum of coefficient times product of factors, all terms of one degree.

    Nesting is kept rather than expanded: it is cheaper, and it cancels less.
    """

    degree: int
    terms: tuple[tuple[GaussianRational, tuple["Expression", ...]], ...]

    @cached_property
    def _hash(self) -> int:
        return hash((self.degree, self.terms))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not isinstance(other, Combination) or self._hash != other._hash:
            return False
        return (self.degree, self.terms) == (other.degree, other.terms)


Expression = Network | Combination


def linear(degree: int, terms: Iterable[tuple[GaussianRational, Expression]]) -> Combination:
    """A linear combination. Sums inside it are merged, so long chains of + stay shallow."""
    total: dict[tuple[Expression, ...], GaussianRational] = {}
    for scale, term in terms:
        inner = term.terms if isinstance(term, Combination) else ((GaussianRational(1), (term,)),)
        for coefficient, factors in inner:
            total[factors] = scale * coefficient + total.get(factors, 0)
    return Combination(degree, tuple((c, factors) for factors, c in total.items() if c))


def product(*factors: Expression) -> Combination:
    """The product of the factors."""
    return Combination(sum(f.degree for f in factors), ((GaussianRational(1), factors),))


def power(base: Expression, exponent: int) -> Expression:
    """A positive power, by repeated squaring."""
    if exponent == 1:
        return base
    half = power(base, exponent // 2)
    return product(half, half, base) if exponent % 2 else product(half, half)


def nodes(expressions: Iterable[Expression]) -> Iterator[Expression]:
    """Each distinct expression within these, once, factors before what they are part of."""
    seen: set[Expression] = set()

    def visit(node: Expression) -> Iterator[Expression]:
        if node not in seen:
            seen.add(node)
            if isinstance(node, Combination):
                for _, factors in node.terms:
                    for factor in factors:
                        yield from visit(factor)
            yield node

    for expression in expressions:
        yield from visit(expression)
