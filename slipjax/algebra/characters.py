"""Characters of the symmetric group for rectangular partitions."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

Partition = tuple[int, ...]


def partitions(k: int, largest: int | None = None) -> Iterator[Partition]:
    """Yield the partitions of `k`, parts descending. They label the conjugacy classes of S_k."""
    if k == 0:
        yield ()
        return
    for first in range(min(k, largest or k), 0, -1):
        for rest in partitions(k - first, first):
            yield (first, *rest)


def class_size(cycles: Partition) -> int:
    """The number of permutations with these cycle lengths."""
    centraliser = math.prod(j**n * math.factorial(n) for j, n in Counter(cycles).items())
    return math.factorial(sum(cycles)) // centraliser


def rectangular_character(m: int, cycles: Partition) -> int:
    """The character of S_k on the SL(m) invariants of k copies of C^m, at a class.

    That representation has the shape of m rows of length k/m, and is zero unless m divides k.
    """
    width, remainder = divmod(sum(cycles), m)
    return 0 if remainder else _remove_strips(((1 << m) - 1) << width, cycles)


@lru_cache(maxsize=1 << 20)
def _remove_strips(beads: int, cycles: Partition) -> int:
    """The Murnaghan-Nakayama rule on an abacus: a border strip is a bead moved to a free place."""
    if not cycles:
        return 1
    length, rest = cycles[0], cycles[1:]
    total = 0
    movable = beads >> length & ~beads
    while movable:
        target = movable & -movable
        movable ^= target
        source = target << length
        passed = (beads & (source - target)).bit_count()
        total += (-1) ** passed * _remove_strips(beads ^ source ^ target, rest)
    return total
