"""Piecewise-linear functions of one variable, in exact rational arithmetic. They may jump."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

_ZERO = Fraction(0)

Line = tuple[Fraction, Fraction]
"""The value at zero, and the slope."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A line, and how it changes at each breakpoint. In this form a long sum is cheap.

    Attributes:
        first: The line left of all breakpoints.
        changes: For each breakpoint, what is added to the line's two numbers from there on, and by
            how much the value at the point itself lies above the line on its left.
    """

    first: Line
    changes: Mapping[Fraction, tuple[Fraction, Fraction, Fraction]] = field(default_factory=dict)

    @staticmethod
    def constant(value: float | Fraction) -> Curve:
        """Return the function with this value everywhere."""
        return Curve((Fraction(value), _ZERO))

    @staticmethod
    def of_pieces(
        points: Sequence[Fraction], lines: Sequence[Line], values: Sequence[Fraction]
    ) -> Curve:
        """Join the lines before, between and after some points, and the values at them."""
        changes = {
            point: (right[0] - left[0], right[1] - left[1], value - _at(left, point))
            for point, value, left, right in zip(points, values, lines, lines[1:], strict=False)
        }
        return Curve(lines[0], {point: each for point, each in changes.items() if any(each)})

    @cached_property
    def points(self) -> list[Fraction]:
        """The breakpoints, in order."""
        return sorted(self.changes)

    @cached_property
    def lines(self) -> list[Line]:
        """The lines before, between and after the breakpoints."""
        lines = [self.first]
        for point in self.points:
            offset, slope, _ = self.changes[point]
            lines.append((lines[-1][0] + offset, lines[-1][1] + slope))
        return lines

    def __call__(self, x: Fraction) -> Fraction:
        """Return the value at x."""
        left = _at(self.lines[bisect.bisect_left(self.points, x)], x)
        return left + self.changes[x][2] if x in self.changes else left

    def pieces(self) -> Iterator[tuple[Fraction | None, Fraction | None, Line]]:
        """Yield each line with its two ends, where None is no end."""
        return zip([None, *self.points], [*self.points, None], self.lines, strict=True)

    def limits(self, point: Fraction) -> tuple[Fraction, Fraction]:
        """Return the values just left and just right of a breakpoint."""
        index = bisect.bisect_left(self.points, point)
        return _at(self.lines[index], point), _at(self.lines[index + 1], point)

    @property
    def bits(self) -> int:
        """The length of the longest whole number in this curve's fractions."""
        numbers = [*self.first, *self.changes, *(n for each in self.changes.values() for n in each)]
        return max(max(n.numerator.bit_length(), n.denominator.bit_length()) for n in numbers)

    def __add__(self, other: Curve) -> Curve:
        long, short = (self, other) if len(self.changes) > len(other.changes) else (other, self)
        changes = dict(long.changes)
        for point, (a, b, c) in short.changes.items():
            d, e, f = changes.pop(point, (_ZERO,) * 3)
            if any(summed := (a + d, b + e, c + f)):
                changes[point] = summed
        return Curve((self.first[0] + other.first[0], self.first[1] + other.first[1]), changes)

    def __sub__(self, other: Curve) -> Curve:
        return self + other.scaled(Fraction(-1))

    def scaled(self, factor: Fraction) -> Curve:
        """Return the curve times a number."""
        changes = {x: (factor * a, factor * b, factor * c) for x, (a, b, c) in self.changes.items()}
        return Curve((factor * self.first[0], factor * self.first[1]), changes if factor else {})

    def times(self, other: Curve) -> Curve | None:
        """Return the product, or None if it is a parabola somewhere."""
        for factor, rest in ((self, other), (other, self)):
            if not (factor.changes or factor.first[1]):
                return rest.scaled(factor.first[0])
        points, lines = sorted({*self.changes, *other.changes}), []
        for x in _between(points):
            (a, b), (c, d) = self._line(x), other._line(x)
            if b and d:
                return None
            lines.append((a * c, a * d + b * c))
        return Curve.of_pieces(points, lines, [self(x) * other(x) for x in points])

    def by_sign(self, negative: int, zero: int, positive: int) -> Curve:
        """Return the function that takes one of these values, by the sign of this one."""
        roots = {-offset / slope for offset, slope in self.lines if slope}
        points = sorted({*self.changes, *roots})

        def outcome(x: Fraction) -> Fraction:
            value = self(x)
            return Fraction(positive if value > 0 else negative if value < 0 else zero)

        lines = [(outcome(x), _ZERO) for x in _between(points)]
        return Curve.of_pieces(points, lines, [*map(outcome, points)])

    def __abs__(self) -> Curve:
        product = self.times(self.by_sign(-1, 0, 1))
        assert product is not None
        return product

    def maximum(self, other: Curve) -> Curve:
        """Return the larger of the two at each x."""
        return (self + other + abs(self - other)).scaled(Fraction(1, 2))

    def minimum(self, other: Curve) -> Curve:
        """Return the smaller of the two at each x."""
        return (self + other - abs(self - other)).scaled(Fraction(1, 2))

    def bounds(self, where: Curve | None = None) -> tuple[Fraction | None, Fraction | None]:
        """Bound the values at the x for which `where` is not zero. None is no bound.

        `where` must be constant between its breakpoints.
        """
        where = where or Curve.constant(1)
        points = sorted({*self.changes, *where.changes}) or [_ZERO]
        values, rises = [self(x) for x in points if where(x)], []
        for x, start, end in zip(_between(points), [None, *points], [*points, None], strict=True):
            if where(x):
                line = self._line(x)
                values += [_at(line, each) for each in (start, end) if each is not None]
                rises += [-line[1]] if start is None else [line[1]] if end is None else []
        return (
            None if min(rises, default=0) < 0 else min(values, default=None),
            None if max(rises, default=0) > 0 else max(values, default=None),
        )

    def _line(self, x: Fraction) -> Line:
        return self.lines[bisect.bisect_left(self.points, x)]


IDENTITY = Curve((_ZERO, Fraction(1)))


def _at(line: Line, x: Fraction) -> Fraction:
    return line[0] + line[1] * x


def _between(points: Sequence[Fraction]) -> list[Fraction]:
    """Return a point before, between and after these."""
    if not points:
        return [_ZERO]
    middles = [(a + b) / 2 for a, b in itertools.pairwise(points)]
    return [points[0] - 1, *middles, points[-1] + 1]
