"""Interval arithmetic, rounded outward, on CasADi's scalar expressions.

The ends are expressions, so one pass over a model's graph gives a function that bounds the model on
any box, and that function can be compiled. An end is NaN or infinite where the value may be
undefined, and stays so through every later operation.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi
from casadi import SX, fabs, fmax, fmin

from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE


@dataclass(frozen=True, eq=False)
class Truth:
    """What is known of a condition on a box: that it holds on all of it, on none, or neither.

    Attributes:
        is_defined: False if it compares what may be undefined. The other two are then false too.
    """

    always: SX
    never: SX
    is_defined: SX

    def __invert__(self) -> Truth:
        return Truth(self.never, self.always, self.is_defined)

    def __and__(self, other: Truth) -> Truth:
        never = casadi.logic_or(self.never, other.never)
        is_defined = casadi.logic_or(never, casadi.logic_and(self.is_defined, other.is_defined))
        return Truth(casadi.logic_and(self.always, other.always), never, is_defined)

    def __or__(self, other: Truth) -> Truth:
        return ~(~self & ~other)

    @property
    def is_settled(self) -> SX:
        """The condition that it is the same all over the box."""
        return casadi.logic_or(self.always, self.never)


@dataclass(frozen=True, eq=False)
class Interval:
    """The numbers from `lo` to `hi`."""

    lo: SX
    hi: SX

    @staticmethod
    def point(value: SX | float) -> Interval:
        """Return the interval that holds just this number."""
        exact = SX(value)
        return Interval(exact, exact)

    @staticmethod
    def outward(lo: SX, hi: SX) -> Interval:
        """Widen two computed ends. The allowance comes from both, so a NaN in one spoils both."""
        allowance = RELATIVE * (fabs(lo) + fabs(hi)) + ABSOLUTE
        return Interval(lo - allowance, hi + allowance)

    @property
    def is_point(self) -> bool:
        """Whether the two ends are one expression."""
        return bool(casadi.is_equal(self.lo, self.hi))

    @property
    def centre(self) -> SX:
        """A number near the middle."""
        return self.lo if self.is_point else 0.5 * (self.lo + self.hi)

    @property
    def radius(self) -> SX:
        """A bound on the distance from `centre` to either end."""
        if self.is_point:
            return SX(0)
        return 0.5 * (self.hi - self.lo) + RELATIVE * (fabs(self.lo) + fabs(self.hi)) + ABSOLUTE

    def where(self, condition: SX, otherwise: Interval | None = None) -> Interval:
        """Return this interval where the condition holds, and else the other one or undefined."""
        other = otherwise or Interval.point(math.nan)
        return Interval(
            casadi.if_else(condition, self.lo, other.lo),
            casadi.if_else(condition, self.hi, other.hi),
        )

    @property
    def is_defined(self) -> SX:
        """The condition that both ends are finite."""
        return fabs(self.lo) + fabs(self.hi) < math.inf

    @property
    def range(self) -> Interval:
        """The interval itself."""
        return self

    @property
    def is_positive(self) -> Truth:
        """Whether the value is above zero. It is left open if the interval touches zero."""
        return self._truth(self.lo > 0, self.hi < 0)

    @property
    def is_nonzero(self) -> Truth:
        """Whether the value is anything but zero."""
        is_zero = casadi.logic_and(self.lo >= 0, self.hi <= 0)
        return self._truth(casadi.logic_or(self.lo > 0, self.hi < 0), is_zero)

    def _truth(self, always: SX, never: SX) -> Truth:
        defined = self.is_defined
        return Truth(casadi.logic_and(defined, always), casadi.logic_and(defined, never), defined)

    def choose(self, condition: Truth, other: Interval) -> Interval:
        """Return the hull of the branches that may be taken. Only those need be defined."""
        first, second = other.where(condition.never, self), self.where(condition.always, other)
        hull = Interval(fmin(first.lo, second.lo), fmax(first.hi, second.hi))
        both = casadi.logic_and(first.is_defined, second.is_defined)
        return hull.where(casadi.logic_and(both, condition.is_defined))

    def __and__(self, other: Interval) -> Interval:
        """Intersect two enclosures of one value. If one is undefined, the other stands."""
        return Interval(fmax(self.lo, other.lo), fmin(self.hi, other.hi))

    def __neg__(self) -> Interval:
        return Interval.point(-self.lo) if self.is_point else Interval(-self.hi, -self.lo)

    def __add__(self, other: Interval) -> Interval:
        return Interval.outward(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: Interval) -> Interval:
        return Interval.outward(self.lo - other.hi, self.hi - other.lo)

    def __mul__(self, other: Interval) -> Interval:
        for factor, rest in ((self, other), (other, self)):
            if factor.is_point:
                if factor.lo.is_zero():  # CasADi would drop the other factor, and its NaN with it
                    return Interval.outward(SX(0), SX(0)).where(rest.is_defined)
                ends = factor.lo * rest.lo, factor.lo * rest.hi
                if factor.lo.is_constant():
                    return Interval.outward(*(ends if float(factor.lo) >= 0 else ends[::-1]))
                return Interval.outward(fmin(*ends), fmax(*ends))
        a, b, c, d = (x * y for x in (self.lo, self.hi) for y in (other.lo, other.hi))
        return Interval.outward(fmin(fmin(a, b), fmin(c, d)), fmax(fmax(a, b), fmax(c, d)))

    def __abs__(self) -> Interval:
        lo = 0.5 * ((self.lo + fabs(self.lo)) + (fabs(self.hi) - self.hi))  # exact, and keeps NaN
        return Interval(lo, fmax(fabs(self.lo), fabs(self.hi)))

    def square(self) -> Interval:
        """Return the range of x**2."""
        return abs(self).increasing(lambda x: x * x)

    def maximum(self, other: Interval) -> Interval:
        """Return the range of the larger of two values."""
        larger = Interval(fmax(self.lo, other.lo), fmax(self.hi, other.hi))
        return larger.where(casadi.logic_and(self.is_defined, other.is_defined))

    def angle(self, x: Interval) -> Interval:
        """Return the range of atan2(self, x). Off the branch cut it is taken at the corners."""
        a, b, c, d = (casadi.atan2(p, q) for p in (self.lo, self.hi) for q in (x.lo, x.hi))
        corners = Interval.outward(fmin(fmin(a, b), fmin(c, d)), fmax(fmax(a, b), fmax(c, d)))
        off_cut = casadi.logic_or(x.lo > 0, casadi.logic_or(self.lo > 0, self.hi < 0))
        result = corners.where(off_cut, Interval.outward(SX(-math.pi), SX(math.pi)))
        return result.where(casadi.logic_and(self.is_defined, x.is_defined))

    def increasing(self, function: Callable[[SX], SX]) -> Interval:
        """Return the range of a function that never decreases."""
        return Interval.outward(function(self.lo), function(self.hi))

    def decreasing(self, function: Callable[[SX], SX]) -> Interval:
        """Return the range of a function that never increases."""
        return Interval.outward(function(self.hi), function(self.lo))

    def meets(self, phase: float, period: float) -> SX:
        """Return a condition that holds if `phase` plus some whole number of periods is inside."""
        slack = RELATIVE * (1 + fabs(self.lo) + fabs(self.hi))
        first = casadi.ceil((self.lo - phase) / period - slack)
        return first <= (self.hi - phase) / period + slack

    def apply(self, function: Elementary) -> Interval:
        """Return the range of an elementary function."""
        return function.image(self)


Range = Callable[[Interval], Interval]


@dataclass(frozen=True)
class Elementary:
    """A function of one variable. A derivative is undefined where the function has a jump.

    Attributes:
        chord: For a function with kinks, what takes the place of its Taylor polynomial: a slope s,
            and the range of `f(x) - s * (x - centre)`.
    """

    image: Range
    slope: Range
    curvature: Range
    third: Range
    chord: Callable[[Interval], tuple[SX, Interval]] | None = None
