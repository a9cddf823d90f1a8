"""Taylor models: an arithmetic that remembers how a value depends on its variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import casadi
from casadi import SX, fabs, fmax, fmin

from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.sets import elementary
from stampc_core.sets.interval import Elementary, Interval

K = TypeVar("K", int, tuple[int, int])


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
    order: int = 1
    curvatures: Mapping[tuple[int, int], SX] = field(default_factory=dict)

    @staticmethod
    def exact(value: SX | float, radii: Sequence[SX]) -> TaylorModel:
        """Return a number that depends on no variable."""
        point = Interval.point(value)
        return TaylorModel(point.lo, {}, SX(0), fabs(point.lo), point, radii)

    @staticmethod
    def variable(index: int, interval: Interval, radii: Sequence[SX], order: int) -> TaylorModel:
        """Return the variable that ranges over the interval, expanded about its centre."""
        size = fabs(interval.centre) + radii[index]
        return TaylorModel(interval.centre, {index: SX(1)}, SX(0), size, interval, radii, order)

    @cached_property
    def _linear(self) -> SX:
        return sum((fabs(slope) * self.radii[i] for i, slope in self.slopes.items()), SX(0))

    @cached_property
    def _beyond(self) -> SX:
        terms = self.curvatures.items()
        return sum((fabs(c) * (self.radii[i] * self.radii[j]) for (i, j), c in terms), self.error)

    @cached_property
    def spread(self) -> SX:
        """The largest distance from `value`, up to rounding."""
        return self._linear + self._beyond

    @cached_property
    def range(self) -> Interval:
        """The tightest interval known."""
        if self.interval.is_point:
            return self.interval
        return self.interval & Interval.outward(self.value - self.spread, self.value + self.spread)

    def _rounded(
        self,
        value: SX,
        slopes: Mapping[int, SX],
        error: SX,
        size: SX,
        interval: Interval,
        curvatures: Mapping[tuple[int, int], SX],
        order: int = 1,
    ) -> TaylorModel:
        error = error + RELATIVE * size + ABSOLUTE
        return TaylorModel(
            value, slopes, error, size, interval, self.radii, max(order, self.order), curvatures
        )

    def __neg__(self) -> TaylorModel:
        slopes = _scaled(SX(-1), self.slopes)
        return replace(
            self,
            value=-self.value,
            slopes=slopes,
            interval=-self.interval,
            curvatures=_scaled(SX(-1), self.curvatures),
        )

    def __add__(self, other: TaylorModel) -> TaylorModel:
        return self._rounded(
            self.value + other.value,
            _summed(self.slopes, other.slopes),
            self.error + other.error,
            self.size + other.size,
            self.interval + other.interval,
            _summed(self.curvatures, other.curvatures),
            other.order,
        )

    def __mul__(self, other: TaylorModel) -> TaylorModel:
        value = self.value * other.value
        slopes = _summed(_scaled(self.value, other.slopes), _scaled(other.value, self.slopes))
        error = fabs(self.value) * other.error + fabs(other.value) * self.error
        curvatures = _summed(
            _scaled(self.value, other.curvatures), _scaled(other.value, self.curvatures)
        )
        if self.slopes and other.slopes:
            size = (fabs(self.value) + self.spread) * (fabs(other.value) + other.spread)
            if self.order == 1:
                error += self.spread * other.spread
            else:
                error += self._linear * other._beyond + self._beyond * other.spread
                for i, first in self.slopes.items():
                    for j, second in other.slopes.items():
                        pair = min(i, j), max(i, j)
                        curvatures[pair] = curvatures.get(pair, 0) + first * second
            return self._rounded(value, slopes, error, size, self.range * other.range, curvatures)
        # One factor is all but a constant, so a rough bound on the other is as good, and cheaper.
        factor, rest = (other, self) if self.slopes else (self, other)
        error += factor.error * (rest.size + rest.error)
        size = (factor.size + factor.error) * (rest.size + rest.error)
        return self._rounded(
            value, slopes, error, size, self.interval * other.interval, curvatures, other.order
        )

    def square(self) -> TaylorModel:
        """Return the square. Its remainder has one sign, so half of it moves into the value."""
        if self.order == 2:
            return replace(self * self, interval=self.range.square())
        half = 0.5 * self.spread * self.spread
        return self._rounded(
            self.value * self.value + half,
            _scaled(2 * self.value, self.slopes),
            2 * fabs(self.value) * self.error + half,
            (fabs(self.value) + self.spread) ** 2,
            self.range.square(),
            {},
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
            _scaled(slope, self.curvatures),
        )

    def apply(self, function: Elementary) -> TaylorModel:
        """Return a function of this value, by its tangent and Lagrange's remainder."""
        image = function.image(self.range)
        if not self.slopes:
            return replace(self._line(SX(0), SX(0), image, image), slopes={}, curvatures={})
        about, radius = Interval.point(self.range.centre), self.range.radius
        tangent = function.slope(about)
        drift = tangent.radius * radius
        base = function.image(about) + Interval.outward(-drift, drift)
        squares = Interval.outward(SX(0), 0.5 * radius * radius)
        rest = base + function.curvature(self.range) * squares
        if self.order == 2:
            bend, cube = function.curvature(about), radius * radius * radius / 6
            cubic = (
                base
                + (bend - Interval.point(bend.centre)) * squares
                + function.third(self.range) * Interval.outward(-cube, cube)
            )
            square = (self + TaylorModel.exact(-about.lo, self.radii)).square()
            excess = cubic.radius + fabs(0.5 * bend.centre) * square.error
            curved = casadi.logic_and(excess < rest.radius, excess < image.radius)
            rest = cubic.where(curved, rest)
        # On a wide range, or at a kink, no tangent beats the plain range.
        useful = rest.radius < image.radius
        slope = casadi.if_else(useful, tangent.centre, 0)
        line = self._line(slope, about.lo, rest.where(useful, image), image)
        if self.order == 1:
            return line
        factor = TaylorModel.exact(casadi.if_else(curved, 0.5 * bend.centre, 0), self.radii)
        return replace(line + factor * square, interval=image)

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
            {pair: casadi.if_else(useful, c, 0) for pair, c in smooth.curvatures.items()},
            x.order,
        )


def _scaled(factor: SX, slopes: Mapping[K, SX]) -> dict[K, SX]:
    return {index: factor * slope for index, slope in slopes.items()}


def _summed(first: Mapping[K, SX], second: Mapping[K, SX]) -> dict[K, SX]:
    return {index: first.get(index, 0) + second.get(index, 0) for index in {**first, **second}}
