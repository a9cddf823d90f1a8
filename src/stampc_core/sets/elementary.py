"""The range of each elementary function, and of its first three derivatives, on an interval."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import casadi
from casadi import SX, fmax, fmin

from stampc_core.sets.interval import Elementary, Interval, Range


def _times(factor: float, x: Interval) -> Interval:
    return Interval.point(factor) * x


def _even(constant: float, factor: float, x: Interval) -> Interval:
    return Interval.point(constant) + _times(factor, x.square())


def _increasing(function: Callable[[SX], SX]) -> Range:
    return lambda x: x.increasing(function)


def _reciprocal(x: Interval) -> Interval:
    return x.decreasing(lambda end: 1 / end).where(casadi.logic_or(x.lo > 0, x.hi < 0))


def _wave(function: Callable[[SX], SX], crest: float) -> Range:
    def image(x: Interval) -> Interval:
        ends = function(x.lo), function(x.hi)
        if x.is_point:
            return Interval.outward(*ends)
        lo = casadi.if_else(x.meets(crest + math.pi, math.tau), -1, fmin(*ends))
        hi = casadi.if_else(x.meets(crest, math.tau), 1, fmax(*ends))
        return Interval.outward(lo, hi)

    return image


def _tan(x: Interval) -> Interval:
    return x.increasing(casadi.tan).where(casadi.logic_not(x.meets(math.pi / 2, math.pi)))


def _cosh(x: Interval) -> Interval:
    return abs(x).increasing(casadi.cosh)


def _power(exponent: float) -> Range:
    def image(x: Interval) -> Interval:
        monotone = x.increasing if exponent >= 0 else x.decreasing
        inside = x.lo >= 0 if exponent > 0 else x.lo > 0
        return monotone(lambda end: casadi.constpow(end, SX(exponent))).where(inside)

    return image


@functools.cache
def power(exponent: float) -> Elementary:
    """Return x**exponent for an exponent that is not whole, so that x must not be negative."""
    image = _power(exponent)
    lowered = Interval.point(exponent) - _ONE

    def slope(x: Interval) -> Interval:
        # The exponent less one is not always a float, so divide instead.
        return _times(exponent, image(x)) * _reciprocal(x)

    def curvature(x: Interval) -> Interval:
        return lowered * slope(x) * _reciprocal(x)

    return Elementary(
        image, slope, curvature, lambda x: (lowered - _ONE) * curvature(x) * _reciprocal(x)
    )


def _arc_slope(x: Interval) -> Interval:
    return _power(-0.5)(_ONE - x.square())


def _arc_curvature(x: Interval) -> Interval:
    return x * _power(-1.5)(_ONE - x.square())


def _arc_third(x: Interval) -> Interval:
    return _even(1, 2, x) * _power(-2.5)(_ONE - x.square())


def _atan_slope(x: Interval) -> Interval:
    return _reciprocal(_ONE + x.square())


def _tan_slope(x: Interval) -> Interval:
    return _ONE + _tan(x).square()


def _tanh_slope(x: Interval) -> Interval:
    return _ONE - _tanh(x).square()


def _erf_slope(x: Interval) -> Interval:
    return _times(2 / math.sqrt(math.pi), _exp(-x.square()))


_ONE = Interval.point(1)
_exp, _sinh, _tanh = _increasing(casadi.exp), _increasing(casadi.sinh), _increasing(casadi.tanh)
_sin, _cos = _wave(casadi.sin, math.pi / 2), _wave(casadi.cos, 0)

RECIPROCAL = Elementary(
    _reciprocal,
    lambda x: -_reciprocal(x).square(),
    lambda x: _times(2, _reciprocal(x) * _reciprocal(x).square()),
    lambda x: _times(-6, _reciprocal(x).square().square()),
)
SQRT = Elementary(
    _increasing(casadi.sqrt),
    lambda x: _times(0.5, _reciprocal(x.increasing(casadi.sqrt))),
    lambda x: _times(-0.25, _reciprocal(x.increasing(lambda end: end * casadi.sqrt(end)))),
    lambda x: _times(0.375, _reciprocal(x.increasing(lambda end: end * end * casadi.sqrt(end)))),
)
EXP = Elementary(_exp, _exp, _exp, _exp)
LOG = Elementary(
    lambda x: x.increasing(casadi.log).where(x.lo > 0),
    _reciprocal,
    RECIPROCAL.slope,
    RECIPROCAL.curvature,
)
SIN = Elementary(_sin, _cos, lambda x: -_sin(x), lambda x: -_cos(x))
COS = Elementary(_cos, lambda x: -_sin(x), lambda x: -_cos(x), _sin)
TAN = Elementary(
    _tan,
    _tan_slope,
    lambda x: _times(2, _tan(x) * _tan_slope(x)),
    lambda x: _even(2, 6, _tan(x)) * _tan_slope(x),
)
ASIN = Elementary(_increasing(casadi.asin), _arc_slope, _arc_curvature, _arc_third)
ACOS = Elementary(
    lambda x: x.decreasing(casadi.acos),
    lambda x: -_arc_slope(x),
    lambda x: -_arc_curvature(x),
    lambda x: -_arc_third(x),
)
ATAN = Elementary(
    _increasing(casadi.atan),
    _atan_slope,
    lambda x: _times(-2, x * _atan_slope(x).square()),
    lambda x: _even(-2, 6, x) * _atan_slope(x) * _atan_slope(x).square(),
)
SINH = Elementary(_sinh, _cosh, _sinh, _cosh)
COSH = Elementary(_cosh, _sinh, _cosh, _sinh)
TANH = Elementary(
    _tanh,
    _tanh_slope,
    lambda x: _times(-2, _tanh(x) * _tanh_slope(x)),
    lambda x: _even(-2, 6, _tanh(x)) * _tanh_slope(x),
)
ERF = Elementary(
    _increasing(casadi.erf),
    _erf_slope,
    lambda x: _times(-2, x * _erf_slope(x)),
    lambda x: _even(-2, 4, x) * _erf_slope(x),
)
