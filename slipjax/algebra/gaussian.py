"""Exact complex numbers with rational parts."""

import math
import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Any


@dataclass(frozen=True, eq=False)
class GaussianRational:
    """The number real + i imag. It mixes with ints, Fractions and floats without rounding.

    >>> z = GaussianRational(Fraction(1, 2), 3)
    >>> print(z * z)
    -35/4+3i
    """

    real: Fraction | int = 0
    imag: Fraction | int = 0

    @classmethod
    def of(cls, value: Any) -> "GaussianRational":
        """Convert a Python, NumPy or SymPy number. A float stands for its exact binary value."""
        if isinstance(value, cls):
            return value
        if hasattr(value, "as_real_imag"):
            return cls(*map(_rational, value.as_real_imag()))
        if isinstance(value, numbers.Complex):
            return cls(_rational(value.real), _rational(value.imag))
        return cls(_rational(value))

    def simplest(self) -> "Exact":
        """The same number as an int or a Fraction, if it is one."""
        real, imag = _rational(self.real), _rational(self.imag)
        return GaussianRational(real, imag) if imag else real

    def __add__(self, other: Any) -> "GaussianRational":
        z = self.of(other)
        return GaussianRational(self.real + z.real, self.imag + z.imag)

    def __mul__(self, other: Any) -> "GaussianRational":
        if not isinstance(other, numbers.Number | GaussianRational):
            return NotImplemented
        z = self.of(other)
        return GaussianRational(
            self.real * z.real - self.imag * z.imag, self.real * z.imag + self.imag * z.real
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "GaussianRational":
        return self * -1

    def __sub__(self, other: Any) -> "GaussianRational":
        return self + -self.of(other)

    def __rsub__(self, other: Any) -> "GaussianRational":
        return -self + other

    def __truediv__(self, other: Any) -> "GaussianRational":
        z = self.of(other)
        return self * GaussianRational(z.real, -z.imag) * (Fraction(1) / (z.real**2 + z.imag**2))

    def __rtruediv__(self, other: Any) -> "GaussianRational":
        return self.of(other) / self

    def __pow__(self, power: int) -> "GaussianRational":
        return math.prod([self if power > 0 else 1 / self] * abs(power), start=GaussianRational(1))

    def __bool__(self) -> bool:
        return bool(self.real or self.imag)

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, numbers.Complex | GaussianRational):
            return NotImplemented
        return self.real == other.real and self.imag == other.imag

    def __hash__(self) -> int:
        return hash(complex(self)) if self.imag else hash(self.real)

    def __str__(self) -> str:
        return f"{self.real}{'-' if self.imag < 0 else '+'}{abs(self.imag)}i"


Exact = int | Fraction | GaussianRational


def _rational(value: Any) -> Fraction | int:
    if isinstance(value, numbers.Rational):
        fraction = Fraction(int(value.numerator), int(value.denominator))
    elif hasattr(value, "as_integer_ratio") and math.isfinite(value):
        fraction = Fraction(*value.as_integer_ratio())
    else:
        raise TypeError(
            f"{value!r} is not a finite rational number; expected an int, a Fraction, a float, or "
            "a complex number with such parts. Clear roots from the amplitudes by rescaling."
        )
    return fraction.numerator if fraction.denominator == 1 else fraction
