"""First-order Taylor models: an arithmetic that remembers how a value depends on its variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi
from casadi import SX, fabs, fmax, fmin

from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.sets import elementary
from stampc_core.sets.interval import Elementary, Interval


@dataclass(frozen=True, eq=False)
class TaylorModel:
    """A value within `error` of `value + sum(slopes[i] * t[i])`, where `|t[i]| <= radii[i]`.

    Attributes:
        size: A bound on the magnitude of all terms, from which the rounding allowance is taken.
            Every operation passes it on, so `error` is NaN once any operand was undefined.
        interval: The plain interval result, which is the tighter one on wide boxes.
    """

    value: SX
    slopes: Mapping[int, SX]
    error: SX
    size: SX
    interval: Interval
    radii: Sequence[SX]

    @staticmethod
    def exact(value: SX | float, radii: Sequence[SX]) -> TaylorModel:
        """Return a number that depends on no variable."""
        point = Interval.point(value)
        return TaylorModel(point.lo, {}, SX(0), fabs(point.lo), point, radii)

    @staticmethod
    def variable(index: int, interval: Interval, radii: Sequence[SX]) -> TaylorModel:
        """Return the variable that ranges over the interval, expanded about its centre."""
        size = fabs(interval.centre) + radii[index]
        return TaylorModel(interval.centre, {index: SX(1)}, SX(0), size, interval, radii)

    @cached_property
    def spread(self) -> SX:
        """The largest distance from `value`, up to rounding."""
        return sum((fabs(slope) * self.radii[i] for i, slope in self.slopes.items()), self.error)

    @cached_property
    def range(self) -> Interval:
        """The tightest interval known."""
        if self.interval.is_point:
            return self.interval
        return self.interval & Interval.outward(self.value - self.spread, self.value + self.spread)

    def _rounded(
        self, value: SX, slopes: Mapping[int, SX], error: SX, size: SX, interval: Interval
    ) -> TaylorModel:
        error = error + RELATIVE * size + ABSOLUTE
        return TaylorModel(value, slopes, error, size, interval, self.radii)

    def __neg__(self) -> TaylorModel:
        slopes = _scaled(SX(-1), self.slopes)
        return replace(self, value=-self.value, slopes=slopes, interval=-self.interval)

    def __add__(self, other: TaylorModel) -> TaylorModel:
        return self._rounded(
            self.value + other.value,
            _summed(self.slopes, other.slopes),
            self.error + other.error,
            self.size + other.size,
            self.interval + other.interval,
        )

    def __mul__(self, other: TaylorModel) -> TaylorModel:
        value = self.value * other.value
        slopes = _summed(_scaled(self.value, other.slopes), _scaled(other.value, self.slopes))
        error = fabs(self.value) * other.error + fabs(other.value) * self.error
        if self.slopes and other.slopes:
            size = (fabs(self.value) + self.spread) * (fabs(other.value) + other.spread)
            error += self.spread * other.spread
            return self._rounded(value, slopes, error, size, self.range * other.range)
        # One factor is all but a constant, so a rough bound on the other is as good, and cheaper.
        factor, rest = (other, self) if self.slopes else (self, other)
        error += factor.error * (rest.size + rest.error)
        size = (factor.size + factor.error) * (rest.size + rest.error)
        return self._rounded(value, slopes, error, size, self.interval * other.interval)

    def square(self) -> TaylorModel:
        """Return the square. Its remainder has one sign, so half of it moves into the value."""
        half = 0.5 * self.spread * self.spread
        return self._rounded(
            self.value * self.value + half,
            _scaled(2 * self.value, self.slopes),
            2 * fabs(self.value) * self.error + half,
            (fabs(self.value) + self.spread) ** 2,
            self.range.square(),
        )

    def _line(self, slope: SX, about: SX, rest: Interval, interval: Interval) -> TaylorModel:
        """Return a function that is known to lie in `slope * (self - about) + rest`."""
        reach = fabs(self.value) + self.spread + fabs(about)
        return self._rounded(
            slope * (self.value - about) + rest.centre,
            _scaled(slope, self.slopes),
            fabs(slope) * self.error + rest.radius,
            (fabs(slope) + ABSOLUTE) * reach + fabs(rest.lo) + fabs(rest.hi),
            interval,
        )

    def apply(self, function: Elementary) -> TaylorModel:
        """Return a function of this value, by its tangent and Lagrange's remainder."""
        image = function.image(self.range)
        if not self.slopes:
            return replace(self._line(SX(0), SX(0), image, image), slopes={})
        about, radius = Interval.point(self.range.centre), self.range.radius
        tangent = function.slope(about)
        drift = tangent.radius * radius
        rest = (
            function.image(about)
            + Interval.outward(-drift, drift)
            + function.curvature(self.range) * Interval.outward(SX(0), 0.5 * radius * radius)
        )
        # On a wide range, or at a kink, no tangent beats the plain range.
        useful = rest.radius < image.radius
        slope = casadi.if_else(useful, tangent.centre, 0)
        return self._line(slope, about.lo, rest.where(useful, image), image)

    def __abs__(self) -> TaylorModel:
        lo, hi = self.range.lo, self.range.hi
        secant = fmax(-1, fmin(1, (hi + lo) / (hi - lo + ABSOLUTE)))
        gap = fmax(fabs(lo) - secant * lo, fabs(hi) - secant * hi)
        return self._line(secant, SX(0), Interval(SX(0), gap), abs(self.range))

    def maximum(self, other: TaylorModel) -> TaylorModel:
        """Return the larger of two values, as (a + b + |a - b|) / 2."""
        larger = TaylorModel.exact(0.5, self.radii) * (self + other + abs(self + -other))
        return replace(larger, interval=self.range.maximum(other.range))

    def angle(self, x: TaylorModel) -> TaylorModel:
        """Return atan2(self, x), by the half-angle formula wherever that is defined."""
        image = self.range.angle(x.range)
        length = (self.square() + x.square()).apply(elementary.SQRT)
        half = (self * (length + x).apply(elementary.RECIPROCAL)).apply(elementary.ATAN)
        smooth = half + half
        useful = smooth.error < image.radius
        return self._rounded(
            casadi.if_else(useful, smooth.value, image.centre),
            {i: casadi.if_else(useful, slope, 0) for i, slope in smooth.slopes.items()},
            casadi.if_else(useful, smooth.error, image.radius),
            casadi.if_else(useful, smooth.size, 4) + ABSOLUTE * (self.size + x.size),
            image,
        )


def _scaled(factor: SX, slopes: Mapping[int, SX]) -> dict[int, SX]:
    return {index: factor * slope for index, slope in slopes.items()}


def _summed(first: Mapping[int, SX], second: Mapping[int, SX]) -> dict[int, SX]:
    return {
        index: first.get(index, 0) + second.get(index, 0) for index in sorted({*first, *second})
    }
