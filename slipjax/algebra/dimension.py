"""How many independent invariants a degree has."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from slipjax.algebra.characters import class_size, partitions, rectangular_character
from slipjax.checks import Dims, TooLargeError, check_dims, check_integer, format_dims

# The character sum has one term per partition of the degree: about a million at 60.
MAX_DEGREE = 60


def dimension(dims: Sequence[int], degree: int) -> int:
    """The dimension of the space of SL-invariant polynomials of one degree, exactly.

    >>> dimension((2, 2, 2, 2, 2), 8)
    36
    >>> dimension((2, 3, 3), 12)
    1
    """
    return _dimension(tuple(sorted(check_dims(dims))), check_integer(degree, "degree"))


def check_character_sum(degree: int) -> None:
    """Refuse a sum over the classes of S_degree that would take too long."""
    if degree > MAX_DEGREE:
        digits = math.pi * math.sqrt(2 * degree / 3) / math.log(10) - math.log10(7 * degree)
        raise TooLargeError(
            f"degree {degree} needs a character sum of about 1e{digits:.0f} terms; the limit is "
            f"degree {MAX_DEGREE}. Ask for a lower degree."
        )


def why_no_invariants(dims: Dims, degree: int) -> str:
    """Explain, in a sentence or two, why `dimension(dims, degree)` is zero."""
    system, step = format_dims(dims), math.lcm(*dims)
    if _lopsided(dims):
        return (
            f"{system} has no invariants of any degree: one party is larger than all the others "
            "together, so every state is in the null cone."
        )
    if degree % step:
        reason = f"the degree must be a multiple of {step}, the least common multiple of the dims"
    else:
        reason = "every network of that degree cancels to zero"
    first = next((k for k in range(step, 37, step) if dimension(dims, k)), None)
    hint = f"The lowest degree that has any is {first}." if first else "Nor has any degree to 36."
    return f"{system} has no invariants of degree {degree}: {reason}. {hint}"


def _lopsided(dims: Dims) -> bool:
    return max(dims) ** 2 > math.prod(dims)


@lru_cache(maxsize=1024)
def _dimension(dims: Dims, degree: int) -> int:
    if degree == 0:
        return 1
    if degree % math.lcm(*dims) or _lopsided(dims):
        return 0
    check_character_sum(degree)
    counts = Counter(dims).items()
    total = 0
    for cycles in partitions(degree):
        term = math.prod(rectangular_character(m, cycles) ** n for m, n in counts)
        if term:
            total += term * class_size(cycles)
    return total // math.factorial(degree)
