"""Forward differentiation in interval arithmetic, for the mean-value form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import casadi
from casadi import SX

from stampc_core.sets import elementary
from stampc_core.sets.interval import Elementary, Interval, Truth


@dataclass(frozen=True, eq=False)
class Differentiated:
    """The range of a value on a box, and of its partial derivatives by variable."""

    range: Interval
    partials: Mapping[int, Interval]

    def __neg__(self) -> Differentiated:
        return _chain(-self.range, (Interval.point(-1), self))

    def __add__(self, other: Differentiated) -> Differentiated:
        one = Interval.point(1)
        return _chain(self.range + other.range, (one, self), (one, other))

    def __mul__(self, other: Differentiated) -> Differentiated:
        return _chain(self.range * other.range, (other.range, self), (self.range, other))

    def __abs__(self) -> Differentiated:
        return _chain(abs(self.range), (self.range.increasing(casadi.sign), self))

    def square(self) -> Differentiated:
        """Return the square."""
        return _chain(self.range.square(), (Interval.point(2) * self.range, self))

    def maximum(self, other: Differentiated) -> Differentiated:
        """Return the larger of two values. Where they may cross, it follows either."""
        lead = self.range - other.range
        share = Interval(SX(lead.lo > 0), SX(lead.hi >= 0))
        rest = Interval(1 - share.hi, 1 - share.lo)
        return _chain(self.range.maximum(other.range), (share, self), (rest, other))

    def angle(self, x: Differentiated) -> Differentiated:
        """Return atan2(self, x), which has no derivative where the box meets its branch cut."""
        y = self.range
        off_cut = casadi.logic_or(x.range.lo > 0, casadi.logic_or(y.lo > 0, y.hi < 0))
        scale = (y.square() + x.range.square()).apply(elementary.RECIPROCAL).where(off_cut)
        return _chain(y.angle(x.range), (x.range * scale, self), (-y * scale, x))

    def apply(self, function: Elementary) -> Differentiated:
        """Return a function of this value."""
        return _chain(function.image(self.range), (function.slope(self.range), self))

    def choose(self, condition: Truth, other: Differentiated) -> Differentiated:
        """Return one of two values. There is no derivative where the box meets the switch."""
        zero, partials = Interval.point(0), {}
        # The condition's variables are not known here, so the first one stands in for them.
        for index in sorted({0, *self.partials, *other.partials}):
            first, second = (each.partials.get(index, zero) for each in (self, other))
            partials[index] = first.where(condition.always, second.where(condition.never))
        return Differentiated(self.range.choose(condition, other.range), partials)


def _chain(result: Interval, *terms: tuple[Interval, Differentiated]) -> Differentiated:
    partials: dict[int, Interval] = {}
    for factor, operand in terms:
        for index, partial in operand.partials.items():
            term = factor * partial
            partials[index] = partials[index] + term if index in partials else term
    return Differentiated(result, partials)
