"""Exact arithmetic modulo a prime, held in float64 so that BLAS does the work.

Residues lie within about 2**19 of zero, so a sum of 2**14 products stays below 2**53 and nothing
is rounded: every machine gets the same numbers. Vectors that are independent modulo the prime are
independent over the complex numbers.
"""

import hashlib
import math

import numpy as np

from slipjax.algebra.covariant import Covariant

PRIME = 1_048_573
_EXACT_TERMS = 1 << 14
_BLOCK_ENTRIES = 1 << 17


def reduce(values: np.ndarray) -> np.ndarray:
    """Replace each entry, in place, by its residue nearest to zero."""
    quotient = values * (1 / PRIME)
    np.rint(quotient, out=quotient)
    quotient *= PRIME
    values -= quotient
    return values


def inverse(value: float) -> float:
    """The residue whose product with `value` is 1, and 0 for 0."""
    return float((pow(int(value), PRIME - 2, PRIME) + PRIME // 2) % PRIME - PRIME // 2)


def matmul(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The (stacked) matrix product of residues."""
    total = reduce(a[..., :_EXACT_TERMS] @ b[..., :_EXACT_TERMS, :])
    for start in range(_EXACT_TERMS, a.shape[-1], _EXACT_TERMS):
        part = slice(start, start + _EXACT_TERMS)
        total = reduce(total + a[..., part] @ b[..., part, :])
    return total


def random_points(count: int, size: int, label: str) -> np.ndarray:
    """Residues of shape (count, size), from a hash so that no library release can change them."""
    words = np.frombuffer(hashlib.shake_128(label.encode()).digest(4 * count * size), "<u4")
    return reduce(words.astype(np.float64)).reshape(count, size)


def contract(covariant: Covariant, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A covariant's entries at each point, (points, size), from those of its two parts."""
    step = covariant.contraction
    left_index, right_index, sign = step.left, step.right, step.sign[:, None, :]
    out = np.empty((len(left), covariant.size))
    stride = max(1, _BLOCK_ENTRIES // max(covariant.size, left_index.size, right_index.size))
    for start in range(0, len(out), stride):
        rows = slice(start, start + stride)
        a, b = left[rows].take(left_index, axis=1), right[rows].take(right_index, axis=1)
        a *= sign
        out[rows] = matmul(a, b).reshape(-1, covariant.size)
    return out


class Evaluator:
    """The entries of covariants at fixed points, keeping recent ones up to a memory budget."""

    def __init__(self, points: np.ndarray, budget: int = 1 << 25) -> None:
        self.points = points
        self._budget = budget
        self._recent: dict[Covariant, np.ndarray] = {}

    def __call__(self, covariant: Covariant) -> np.ndarray:
        if not covariant.parts:
            return self.points
        values = self._recent.pop(covariant, None)
        if values is None:
            values = contract(covariant, *map(self, covariant.parts))
            self._budget -= values.size
            while self._budget < 0 and self._recent:
                self._budget += self._recent.pop(next(iter(self._recent))).size
        self._recent[covariant] = values
        return values


class Span:
    """A growing span of vectors, kept as the linear map that has the span as its kernel."""

    def __init__(self, length: int) -> None:
        self.rank = 0
        self._annihilator = np.eye(length)

    def copy(self) -> "Span":
        twin = Span(0)
        twin.rank, twin._annihilator = self.rank, self._annihilator.copy()
        return twin

    def residuals(self, vectors: np.ndarray) -> np.ndarray:
        """Coordinates modulo the span: a row is zero exactly if the vector lies in it."""
        return matmul(vectors, self._annihilator)

    def extend(self, vectors: np.ndarray, limit: float = math.inf) -> list[int]:
        """Add each vector that is independent of all before it, up to rank `limit`."""
        added: list[int] = []
        for start in range(0, len(vectors), 64):
            block = self.residuals(vectors[start : start + 64])
            rows, columns = _echelon(block, limit - self.rank)
            if rows:
                update = matmul(self._annihilator[:, columns], block[rows])
                self._annihilator = np.delete(reduce(self._annihilator - update), columns, axis=1)
                self.rank += len(rows)
                added += [start + row for row in rows]
        return added


def eliminate(matrix: np.ndarray, row: int) -> int:
    """Clear one column of `matrix`, in place, by a non-zero row, which ends up as 1 there."""
    column = int(np.flatnonzero(matrix[row])[0])
    pivot = reduce(matrix[row] * inverse(matrix[row, column]))
    matrix -= matrix[:, column, None] * pivot
    reduce(matrix)
    matrix[row] = pivot
    return column


def _echelon(block: np.ndarray, most: float) -> tuple[list[int], list[int]]:
    rows: list[int] = []
    columns: list[int] = []
    while len(rows) < most:
        start = rows[-1] + 1 if rows else 0
        live = np.flatnonzero(block[start:].any(axis=1))
        if not live.size:
            break
        rows.append(start + int(live[0]))
        columns.append(eliminate(block, rows[-1]))
    return rows, columns
