"""Taylor models: an arithmetic that remembers how a value depends on its variables.

A model is a polynomial of order 1 or 2 in the offsets d from a box's centre, and a bound on the
rest. Every operation adds an allowance for its own rounding to that bound.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import casadi
from casadi import SX, fabs, fmax, fmin

from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.sets import elementary
from stampc_core.sets.interval import Elementary, Interval, Truth


@dataclass(frozen=True, eq=False)
class Expansion:
    """What the models of one graph share: `|d| <= radii`, and the order, which is 1 or 2."""

    radii: SX
    order: int


@dataclass(frozen=True, eq=False)
class Terms:
    """The sum `slopes' d + d' curvature d + sum(shared[k] * e[k])`, where `|e[k]| <= 1`.

    Attributes:
        slopes: A sparse column.
        curvature: Sparse and upper triangular.
        shared: Errors of earlier results. Each keeps its sign, so that it can cancel.
    """

    slopes: SX
    curvature: SX
    shared: Mapping[object, SX] = field(default_factory=dict)

    @staticmethod
    def none(variables: int) -> Terms:
        """Return the empty sum."""
        return Terms(SX(variables, 1), SX(variables, variables))

    def __bool__(self) -> bool:
        return bool(self.slopes.nnz() or self.curvature.nnz() or self.shared)

    def __add__(self, other: Terms) -> Terms:
        if not (self and other):
            return self or other
        shared = dict(self.shared)
        for key, entry in other.shared.items():
            shared[key] = shared[key] + entry if key in shared else entry
        curvature = self.curvature + other.curvature if other.curvature.nnz() else self.curvature
        return Terms(self.slopes + other.slopes, curvature, shared)

    def scaled(self, factor: SX) -> Terms:
        """Return the sum times a number."""
        if not self:
            return self
        curvature = factor * self.curvature if self.curvature.nnz() else self.curvature
        shared = {key: factor * entry for key, entry in self.shared.items()}
        return Terms(factor * self.slopes, curvature, shared)

    def only_if(self, condition: SX) -> Terms:
        """Return the sum where the condition holds, and else zero, even in place of NaN."""
        slopes, curvature = (_only_if(condition, each) for each in (self.slopes, self.curvature))
        shared = {key: _only_if(condition, entry) for key, entry in self.shared.items()}
        return Terms(slopes, curvature, shared)

    def with_product(self, first: SX, second: SX) -> Terms:
        """Return the sum plus `(first' d) (second' d)`."""
        outer = first @ second.T
        folded = casadi.triu(outer) + casadi.triu(outer.T, False)
        return replace(self, curvature=self.curvature + folded)

    def with_square(self, factor: SX, slopes: SX) -> Terms:
        """Return the sum plus `factor (slopes' d)^2`, at half the work of a product."""
        scaled = factor * slopes
        folded = casadi.diag(scaled * slopes) + casadi.triu(2 * scaled @ slopes.T, False)
        return replace(self, curvature=self.curvature + folded)


@dataclass(frozen=True, eq=False)
class TaylorModel:
    """A value within `error` of `value + terms`.

    Attributes:
        size: A bound on the magnitude of all terms, from which the rounding allowance is taken.
            Every operation passes it on, so `error` is NaN once any operand was undefined.
        interval: The plain interval result, which is the tighter one on wide boxes.
    """

    value: SX
    terms: Terms
    error: SX
    size: SX
    interval: Interval
    expansion: Expansion

    @staticmethod
    def exact(value: SX | float, expansion: Expansion) -> TaylorModel:
        """Return a number that depends on no variable."""
        point, terms = Interval.point(value), Terms.none(expansion.radii.numel())
        return TaylorModel(point.lo, terms, SX(0), fabs(point.lo), point, expansion)

    @staticmethod
    def variable(index: int, interval: Interval, expansion: Expansion) -> TaylorModel:
        """Return the variable that ranges over the interval, expanded about its centre."""
        terms = Terms.none(expansion.radii.numel())
        terms.slopes[index] = 1
        size = fabs(interval.centre) + expansion.radii[index]
        return TaylorModel(interval.centre, terms, SX(0), size, interval, expansion)

    @cached_property
    def remainder(self) -> SX:
        """The largest distance from the polynomial, up to rounding."""
        return sum((fabs(entry) for entry in self.terms.shared.values()), self.error)

    @cached_property
    def _linear(self) -> SX:
        """The largest magnitude of the linear terms, up to rounding."""
        return casadi.dot(fabs(self.terms.slopes), self.expansion.radii)

    @cached_property
    def _nonlinear(self) -> SX:
        """The largest distance from the linear part, up to rounding."""
        curvature, radii = self.terms.curvature, self.expansion.radii
        if not curvature.nnz():
            return self.remainder
        return casadi.dot(fabs(curvature) @ radii, radii) + self.remainder

    @cached_property
    def spread(self) -> SX:
        """The largest distance from `value`, up to rounding."""
        return self._linear + self._nonlinear

    @cached_property
    def _magnitude(self) -> SX:
        return fabs(self.value) + self.spread

    @cached_property
    def range(self) -> Interval:
        """The tightest interval known."""
        if self.interval.is_point:
            return self.interval
        return self.interval & Interval.outward(self.value - self.spread, self.value + self.spread)

    def settled(self, is_reused: bool) -> TaylorModel:
        """Gather all errors into one, which later results share if they use this one often.

        Bounds on separate errors only add up. Over the substeps of a stiff plant they would grow
        like a power of |A|, though the plant forgets them.
        """
        if not self.terms:
            return self
        remainder = self.remainder + RELATIVE * self._magnitude
        terms = replace(self.terms, shared={object(): remainder} if is_reused else {})
        error = SX(0) if is_reused else remainder
        return TaylorModel(self.value, terms, error, self._magnitude, self.range, self.expansion)

    def _rounded(
        self, value: SX, terms: Terms, error: SX, size: SX, interval: Interval
    ) -> TaylorModel:
        error = error + RELATIVE * size + ABSOLUTE
        return TaylorModel(value, terms, error, size, interval, self.expansion)

    def __neg__(self) -> TaylorModel:
        terms = self.terms.scaled(SX(-1))
        return replace(self, value=-self.value, terms=terms, interval=-self.interval)

    def __add__(self, other: TaylorModel) -> TaylorModel:
        return self._rounded(
            self.value + other.value,
            self.terms + other.terms,
            self.error + other.error,
            self.size + other.size,
            self.interval + other.interval,
        )

    def __mul__(self, other: TaylorModel) -> TaylorModel:
        value = self.value * other.value
        terms = other.terms.scaled(self.value) + self.terms.scaled(other.value)
        error = fabs(self.value) * other.error + fabs(other.value) * self.error
        if self.terms and other.terms:
            if self.expansion.order == 1:
                error += self.spread * other.spread
            else:
                terms = terms.with_product(self.terms.slopes, other.terms.slopes)
                error += self._linear * other._nonlinear + self._nonlinear * other.spread
            size = self._magnitude * other._magnitude
            return self._rounded(value, terms, error, size, self.range * other.range)
        # One factor is all but a constant, so a rough bound on the other is as good, and cheaper.
        factor, rest = (other, self) if self.terms else (self, other)
        error += factor.error * (rest.size + rest.error)
        size = (factor.size + factor.error) * (rest.size + rest.error)
        if size.is_zero():  # CasADi has dropped a factor, and its NaN with it
            size = ABSOLUTE * (self.size + self.error + other.size + other.error)
        return self._rounded(value, terms, error, size, self.interval * other.interval)

    @cached_property
    def _beyond_square(self) -> SX:
        """The largest distance of `(self - value)^2` from the square of the linear terms."""
        return self._nonlinear * (self._linear + self.spread)

    def square(self) -> TaylorModel:
        """Return the square."""
        value, terms = self.value * self.value, self.terms.scaled(2 * self.value)
        if self.expansion.order == 1:
            rest = 0.5 * self.spread * self.spread
            value += rest  # the remainder has one sign, so half of it moves into the value
        else:
            # A square is never negative, which limits how far below the polynomial it can lie.
            below = self._linear * fmin(self._linear, 2 * self._nonlinear)
            value += 0.5 * (self._beyond_square - below)
            rest = 0.5 * (self._beyond_square + below)
            terms = terms.with_square(SX(1), self.terms.slopes)
        error = 2 * fabs(self.value) * self.error + rest
        return self._rounded(value, terms, error, self._magnitude**2, self.range.square())

    def _parabola(
        self, about: SX, slope: SX, bend: SX, rest: Interval, interval: Interval
    ) -> TaylorModel:
        """Return a function that lies in `slope * y + bend * y^2 + rest`, for y = self - about."""
        offset = self.value - about
        reach, tangent = fabs(offset) + self.spread, slope + 2 * (bend * offset)
        terms, error = self.terms.scaled(tangent), fabs(tangent) * self.error + rest.radius
        if not bend.is_zero():
            terms = terms.with_square(bend, self.terms.slopes)
            error += fabs(bend) * self._beyond_square
        size = (fabs(slope) + fabs(bend) * reach + ABSOLUTE) * reach + fabs(rest.lo) + fabs(rest.hi)
        value = (slope + bend * offset) * offset + rest.centre
        return self._rounded(value, terms, error, size, interval)

    def apply(self, function: Elementary) -> TaylorModel:
        """Return a function of this value, by its Taylor polynomial and Lagrange's remainder."""
        if not self.terms:
            image = function.image(self.range)
            return self._parabola(SX(0), SX(0), SX(0), image, image)
        order = self.expansion.order
        about, slope, bend, *ends = _approximation(function, order)(
            self.range.lo, self.range.hi, self._beyond_square if order == 2 else 0
        )
        return self._parabola(about, slope, bend, Interval(*ends[:2]), Interval(*ends[2:]))

    def __abs__(self) -> TaylorModel:
        lo, hi = self.range.lo, self.range.hi
        secant = fmax(-1, fmin(1, (hi + lo) / (hi - lo + ABSOLUTE)))
        gap = fmax(fabs(lo) - secant * lo, fabs(hi) - secant * hi)
        return self._parabola(SX(0), secant, SX(0), Interval(SX(0), gap), abs(self.range))

    def maximum(self, other: TaylorModel) -> TaylorModel:
        """Return the larger of two values, as (a + b + |a - b|) / 2."""
        larger = TaylorModel.exact(0.5, self.expansion) * (self + other + abs(self + -other))
        return replace(larger, interval=self.range.maximum(other.range))

    def choose(self, condition: Truth, other: TaylorModel) -> TaylorModel:
        """Return one of two values. Across the switch it is their mean, give or take the rest."""
        apart = (self + -other).range
        is_open = casadi.logic_not(condition.is_settled)
        gap = casadi.if_else(is_open, 0.5 * fmax(fabs(apart.lo), fabs(apart.hi)), 0)
        terms = replace(Terms.none(self.expansion.radii.numel()), shared={object(): gap})
        value, error, share = SX(0), SX(0), 1 - 0.5 * is_open
        size = gap + casadi.if_else(condition.is_defined, 0, math.nan)
        for branch, is_excluded in ((self, condition.never), (other, condition.always)):
            counts = casadi.logic_not(is_excluded)
            value = value + _only_if(counts, share * branch.value)
            terms = terms + branch.terms.scaled(share).only_if(counts)
            error = error + casadi.if_else(counts, share * branch.error, 0)
            size = size + casadi.if_else(counts, branch.size + branch.error, 0)
        return self._rounded(value, terms, error, size, self.range.choose(condition, other.range))

    def angle(self, x: TaylorModel) -> TaylorModel:
        """Return atan2(self, x), by the half-angle formula wherever that is defined."""
        image = self.range.angle(x.range)
        length = (self.square() + x.square()).apply(elementary.SQRT)
        half = (self * (length + x).apply(elementary.RECIPROCAL)).apply(elementary.ATAN)
        smooth = (half + half).settled(is_reused=False)
        useful = smooth.error < image.radius
        kept = (casadi.if_else(useful, m, 0) for m in (smooth.terms.slopes, smooth.terms.curvature))
        slopes, curvature = (casadi.sparsify(matrix) for matrix in kept)
        return self._rounded(
            casadi.if_else(useful, smooth.value, image.centre),
            Terms(slopes, curvature),
            casadi.if_else(useful, smooth.error, image.radius),
            casadi.if_else(useful, smooth.size, 4) + ABSOLUTE * (self.size + x.size),
            image,
        )


@functools.lru_cache(maxsize=512)
def _approximation(function: Elementary, order: int) -> casadi.Function:
    """Return the best of a parabola, a line and the plain range, for a function on `[lo, hi]`.

    The result maps `(lo, hi, loss)` to `about`, `slope`, `bend`, and the ends of `rest` and of the
    range, as `_parabola` takes them. `loss` is the error that squaring the operand would add.
    """
    lo, hi, loss = SX.sym("lo"), SX.sym("hi"), SX.sym("loss")
    domain = Interval(lo, hi)
    image, bend = function.image(domain), SX(0)
    if function.chord:
        tangent, rest = function.chord(domain)
    else:
        tangent, bend, rest = _taylor_polynomial(function, domain, image, loss, order)
    # On a wide range, or at a kink, no tangent beats the plain range.
    useful = rest.radius < image.radius
    slope, rest = casadi.if_else(useful, tangent, 0), rest.where(useful, image)
    results = [
        domain.centre,
        _kept_apart(slope),
        _kept_apart(bend),
        rest.lo,
        rest.hi,
        image.lo,
        image.hi,
    ]
    return casadi.Function("approximation", [lo, hi, loss], results, {"cse": True})


def _taylor_polynomial(
    function: Elementary, domain: Interval, image: Interval, loss: SX, order: int
) -> tuple[SX, SX, Interval]:
    """Return the slope, the bend and Lagrange's remainder, about the domain's centre."""
    about, radius = Interval.point(domain.centre), domain.radius
    tangent = function.slope(about)
    drift, squares = tangent.radius * radius, Interval.outward(SX(0), 0.5 * radius * radius)
    constant = function.image(about) + Interval.outward(-drift, drift)
    rest, bend = constant + function.curvature(domain) * squares, SX(0)
    if order == 2:
        second, cube = function.curvature(about), radius * radius * radius / 6
        cubic = (
            constant
            + (second - Interval.point(second.centre)) * squares
            + function.third(domain) * Interval.outward(-cube, cube)
        )
        error = cubic.radius + fabs(0.5 * second.centre) * loss
        curved = casadi.logic_and(error < rest.radius, error < image.radius)
        rest, bend = cubic.where(curved, rest), casadi.if_else(curved, 0.5 * second.centre, 0)
    return tangent.centre, bend, rest


def _only_if(condition: SX, entries: SX) -> SX:
    """Return the entries where the condition holds, and else zeros, with the same sparsity."""
    kept = [_kept_apart(casadi.if_else(condition, each, 0)) for each in entries.nonzeros()]
    return SX(entries.sparsity(), casadi.vertcat(*kept)) if kept else entries


def _kept_apart(choice: SX) -> SX:
    """CasADi would copy a choice into every product of it, unless something comes between."""
    return choice if choice.is_zero() else fmin(choice, sys.float_info.max)
