"""Standard rectangular tableaux, whose columns give a basis of the projector's image."""

import itertools
from collections.abc import Iterator, Sequence

Blocks = tuple[tuple[int, ...], ...]


def standard_tableaux(m: int, k: int) -> Iterator[Blocks]:
    """Yield the columns of each standard tableau with `m` rows on the entries 0..k-1.

    >>> list(standard_tableaux(2, 4))
    [((0, 1), (2, 3)), ((0, 2), (1, 3))]
    """

    def fill(columns: Blocks, entry: int) -> Iterator[Blocks]:
        if entry == k:
            yield columns
        for j, column in enumerate(columns):
            if len(column) < (len(columns[j - 1]) if j else m):
                yield from fill((*columns[:j], (*column, entry), *columns[j + 1 :]), entry + 1)

    if k % m == 0:
        yield from fill(((),) * (k // m), 0)


def permutation_sign(entries: Sequence[int]) -> int:
    """The sign of the permutation that sorts distinct entries."""
    return -1 if sum(a > b for a, b in itertools.combinations(entries, 2)) % 2 else 1
