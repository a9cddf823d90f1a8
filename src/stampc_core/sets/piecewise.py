"""The enclosure of a piecewise-linear function on an interval.

Each piece is cut down to the interval. A line has its extremes at its ends, so those of the pieces
that remain bound both the function and its distance from any other line.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import casadi
from casadi import SX, fabs, fmax, fmin

from stampc_core.numerics.rounding import RELATIVE, rounded
from stampc_core.sets.curve import Curve
from stampc_core.sets.interval import Elementary, Interval

_LARGEST = Fraction(sys.float_info.max)


@dataclass(frozen=True)
class _Piece:
    """The line `height + slope * (x - anchor)`, from `start` to `end`.

    The anchor is where the line is nearest to zero. Nothing then cancels in that sum, and its
    rounding error is small against its result.
    """

    start: float
    end: float
    anchor: float
    height: float
    slope: float

    @staticmethod
    def of(
        start: Fraction | None, end: Fraction | None, offset: Fraction, slope: Fraction
    ) -> _Piece:
        lo, hi = rounded(start, -math.inf), rounded(end, math.inf)
        root = float(max(-_LARGEST, min(-offset / slope, _LARGEST))) if slope else 0.0
        anchor = max(lo, min(root, hi))
        height = max(-_LARGEST, min(offset + slope * Fraction(anchor), _LARGEST))
        return _Piece(lo, hi, anchor, float(height), float(slope))

    def within(self, x: Interval) -> tuple[SX, SX]:
        """Return the ends of its part of an interval. They cross if there is none."""
        return (
            fmax(x.lo, self.start) if math.isfinite(self.start) else x.lo,
            fmin(x.hi, self.end) if math.isfinite(self.end) else x.hi,
        )

    def meets(self, x: Interval) -> SX:
        """Return the condition that it has a part in an interval."""
        start, end = self.within(x)
        return start <= end

    def __call__(self, x: SX) -> SX:
        return self.height + self.slope * (x - self.anchor)


def piecewise(curve: Curve) -> Elementary:
    """Return a curve as an elementary function, which is approximated by a chord."""
    pieces = [_Piece.of(start, end, *line) for start, end, line in curve.pieces()]
    jumps = []
    for point in curve.points:
        value, sides = curve(point), curve.limits(point)
        if len({value, *sides}) > 1:
            jumps.append(_Piece.of(point, point, value, Fraction(0)))
            # A value between the two sides needs no piece of its own, since they hold the point.
            pieces += [] if min(sides) <= value <= max(sides) else jumps[-1:]
    least, most = curve.bounds()
    ends = rounded(least, -math.inf), rounded(most, math.inf)
    return _elementary(tuple(pieces), tuple(jumps), ends)


@functools.lru_cache(maxsize=256)
def _elementary(
    pieces: Sequence[_Piece], jumps: Sequence[_Piece], ends: tuple[float, float]
) -> Elementary:
    def image(x: Interval) -> Interval:
        # A curve that is never negative must have a square root, whatever the allowance.
        bounded = _distance(pieces, _widened(x), SX(0), SX(0)) & Interval(SX(ends[0]), SX(ends[1]))
        return bounded.where(x.is_defined)

    def slope(x: Interval) -> Interval:
        wide = _widened(x)
        slopes = _hull((piece.meets(wide), [SX(piece.slope)]) for piece in pieces)
        broken = functools.reduce(casadi.logic_or, (jump.meets(wide) for jump in jumps), SX(0))
        is_defined = casadi.logic_and(x.is_defined, casadi.logic_not(broken))
        return Interval.outward(slopes.lo, slopes.hi).where(is_defined)

    def undefined(_: Interval) -> Interval:
        return Interval.point(math.nan)

    def chord(x: Interval) -> tuple[SX, Interval]:
        """Leave the jumps out of the slope, which they would make ever steeper on a short range."""
        wide = _widened(x)
        parts = [piece.within(wide) for piece in pieces]
        lengths = [fmax(end - start, 0) for start, end in parts]
        rise = sum(piece.slope * length for piece, length in zip(pieces, lengths, strict=True))
        mean = rise / sum(lengths)
        return mean, _distance(pieces, wide, mean, x.centre).where(x.is_defined)

    return Elementary(image, slope, undefined, undefined, chord)


def _distance(pieces: Sequence[_Piece], x: Interval, slope: SX, about: SX) -> Interval:
    """Return the range of the function less the line `slope * (x - about)`."""
    found = _hull(
        (piece.meets(x), [piece(e) - slope * (e - about) for e in piece.within(x)])
        for piece in pieces
    )
    allowance = RELATIVE * fabs(slope) * (x.hi - x.lo)
    return Interval.outward(found.lo - allowance, found.hi + allowance)


def _widened(x: Interval) -> Interval:
    """Cover both sides of a jump that rounding in the plant's own arithmetic may cross."""
    return Interval.outward(x.lo, x.hi)


def _hull(candidates: Iterable[tuple[SX, Sequence[SX]]]) -> Interval:
    """Return the hull of those values whose condition holds."""
    lows, highs = [], []
    for holds, values in candidates:
        lows.append(casadi.if_else(holds, functools.reduce(fmin, values), math.inf))
        highs.append(casadi.if_else(holds, functools.reduce(fmax, values), -math.inf))
    return Interval(functools.reduce(fmin, lows), functools.reduce(fmax, highs))
