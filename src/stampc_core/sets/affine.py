"""The affine parts of a graph, multiplied out before any set is put in.

Bounds that are carried through the substeps of a stiff linear plant grow like a power of |A|.
Its coefficients do not, if they are worked out first and with enough digits.
"""

from __future__ import annotations

import decimal
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

_DIGITS = decimal.Context(prec=600)
_SMALLEST, _LARGEST = Decimal("1e-150"), Decimal("1e150")

Entry = tuple[int, int]
"""An argument of the function, and an entry of it."""


@dataclass(frozen=True, eq=False)
class Affine:
    """A sum of variables times coefficients. The constant term has the key None.

    Attributes:
        gain: What the coefficients would sum to if nothing cancelled. In a graph of up to 1e20
            operations, each coefficient is within 1e-570 times this of its true value.
        is_exact: Whether this is one variable or one float, or the negative of one.
    """

    coefficients: Mapping[Entry | None, Decimal]
    gain: Decimal
    is_exact: bool = False

    @staticmethod
    def number(value: float) -> Affine:
        """Return a constant."""
        exact = Decimal.from_float(value)
        return Affine({None: exact}, exact.copy_abs(), True)

    @staticmethod
    def variable(variable: Entry) -> Affine:
        """Return a variable."""
        return Affine({variable: Decimal(1)}, Decimal(1), True)

    @property
    def constant(self) -> Decimal | None:
        """The value, if it depends on no variable."""
        return self.coefficients.get(None) if len(self.coefficients) == 1 else None

    def __neg__(self) -> Affine:
        negated = {key: value.copy_negate() for key, value in self.coefficients.items()}
        return Affine(negated, self.gain, self.is_exact)

    def plus(self, other: Affine) -> Affine | None:
        """Return the sum, or None if floats cannot stand for it."""
        summed = dict(self.coefficients)
        for key, value in other.coefficients.items():
            summed[key] = _DIGITS.add(summed.get(key, 0), value)
        return _checked(summed, _DIGITS.add(self.gain, other.gain))

    def times(self, other: Affine) -> Affine | None:
        """Return the product, or None if it is not affine or floats cannot stand for it."""
        factor, rest = (other.constant, self) if self.constant is None else (self.constant, other)
        if factor is None:
            return None
        scaled = {key: _DIGITS.multiply(factor, value) for key, value in rest.coefficients.items()}
        return _checked(scaled, _DIGITS.multiply(self.gain, other.gain))

    def reciprocal(self) -> Affine | None:
        """Return one over a float, and None for anything else."""
        if not (self.is_exact and self.constant):
            return None
        inverse = _DIGITS.divide(1, self.constant)
        return _checked({None: inverse}, inverse.copy_abs())


def _checked(coefficients: Mapping[Entry | None, Decimal], gain: Decimal) -> Affine | None:
    """Return the form if rounding its coefficients to floats is the only error that counts.

    They then err by under 1e-420, which times any float is less than the allowance for underflow.
    """
    is_normal = all(value.copy_abs() > _SMALLEST for value in coefficients.values() if value)
    return Affine(coefficients, gain) if is_normal and gain < _LARGEST else None
