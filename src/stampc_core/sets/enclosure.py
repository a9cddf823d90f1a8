"""Enclosures of a function over a box, derived from its expression graph.

A linear enclosure of `f(z, *constants)` is an SX function

    (lo, hi, *constants) -> (centre, value, slope, error, out_lo, out_hi)

such that for every z in [lo, hi], in real arithmetic, and with d = z - centre,

    |f(z) - value - slope @ d| <= error   and   out_lo <= f(z) <= out_hi.

Where f may be undefined on the box, `error`, `out_lo` and `out_hi` are not finite.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence

import casadi
from casadi import SX, fabs

from stampc_core.numerics.rounding import RELATIVE
from stampc_core.sets.graph import evaluate
from stampc_core.sets.interval import Interval
from stampc_core.sets.mean_value import Differentiated
from stampc_core.sets.taylor import Expansion, TaylorModel, Terms


def linear_enclosure(function: casadi.Function) -> casadi.Function:
    """Enclose by first-order Taylor models. The error is of second order in the box's width."""
    symbols, box = _symbols(function)
    return _function(function, symbols, _linear(_outputs(box, _expand(function, symbols, box, 1))))


def quadratic_enclosure(function: casadi.Function, order: int = 2) -> casadi.Function:
    """Enclose by Taylor models of order 1 or 2, with the further output `curvature` after `slope`.

    With n = len(z), row r is within `error[r]` of

        value[r] + slope[r] @ d + d @ curvature[r * n : (r + 1) * n] @ d.

    Each block of `curvature` is upper triangular. It and `slope` are structurally sparse, and at
    order 1 it has no entries. At order 2 the error is of third order in the box's width.
    """
    if order not in (1, 2):
        raise ValueError(f"the order must be 1 or 2, not {order}")
    symbols, box = _symbols(function)
    return _function(function, symbols, _outputs(box, _expand(function, symbols, box, order)))


def mean_value_enclosure(function: casadi.Function) -> casadi.Function:
    """Enclose by the mean-value form: the centre's value, plus the Jacobian's range times z."""
    symbols, box = _symbols(function)
    radii = _column([side.radius for side in box])
    constants = [[Interval.point(c) for c in given.nonzeros()] for given in symbols[2:]]
    centre = [Interval.point(side.centre) for side in box]
    variables = [Differentiated(side, {i: Interval.point(1)}) for i, side in enumerate(box)]
    ranges = evaluate(
        function,
        [variables, *([Differentiated(c, {}) for c in given] for given in constants)],
        lambda number: Differentiated(Interval.point(number), {}),
    )
    rows = []
    values = evaluate(function, [centre, *constants], Interval.point)
    for value, row in zip(values, ranges, strict=True):
        error = sum((part.radius * radii[i] for i, part in row.partials.items()), value.radius)
        error *= 1 + RELATIVE
        useful = casadi.logic_and(error < row.range.radius, row.range.is_defined)
        terms = Terms.none(len(box))
        for index, part in row.partials.items():
            terms.slopes[index] = casadi.if_else(useful, part.centre, 0)
        rows.append(
            TaylorModel(
                value=casadi.if_else(useful, value.centre, row.range.centre),
                terms=terms,
                error=casadi.if_else(useful, error, row.range.radius),
                size=fabs(row.range.lo) + fabs(row.range.hi),
                interval=row.range,
                expansion=Expansion(radii, 1),
            )
        )
    return _function(function, symbols, _linear(_outputs(box, rows)))


def slope_enclosure(function: casadi.Function) -> casadi.Function:
    """Return `(lo, hi) -> (middle, radius)`, the range of the Jacobian on a box, row by row.

    An entry is exactly zero where the graph has no path. A row is not finite if its function may
    jump or be undefined on the box, so the mean-value theorem holds for every other.
    """
    symbols, box = _symbols(function)
    variables = [Differentiated(side, {i: Interval.point(1)}) for i, side in enumerate(box)]
    rows = evaluate(function, [variables], lambda it: Differentiated(Interval.point(it), {}))
    middle, radius = SX.zeros(len(box), len(rows)), SX.zeros(len(box), len(rows))
    for place, row in enumerate(rows):
        for index, partial in row.partials.items():
            defined = partial.where(row.range.is_defined)
            middle[index, place], radius[index, place] = defined.centre, defined.radius
    return _function(function, symbols, {"middle": middle, "radius": radius})


def _symbols(function: casadi.Function) -> tuple[list[SX], list[Interval]]:
    size = function.numel_in(0)
    lo, hi = SX.sym("lo", size), SX.sym("hi", size)
    constants = [SX.sym(f"c{i}", function.sparsity_in(i)) for i in range(1, function.n_in())]
    return [lo, hi, *constants], [Interval(lo[i], hi[i]) for i in range(size)]


def _expand(
    function: casadi.Function, symbols: Sequence[SX], box: Sequence[Interval], order: int
) -> list[TaylorModel]:
    expansion = Expansion(_column([side.radius for side in box]), order)
    exact = functools.partial(TaylorModel.exact, expansion=expansion)
    variables = [TaylorModel.variable(index, side, expansion) for index, side in enumerate(box)]
    constants = [[exact(entry) for entry in given.nonzeros()] for given in symbols[2:]]
    rows = evaluate(function, [variables, *constants], exact, TaylorModel.settled)
    return [row.settled(is_reused=False) if row.terms.shared else row for row in rows]


def _outputs(box: Sequence[Interval], rows: Sequence[TaylorModel]) -> dict[str, SX]:
    ranges = [row.range.where(row.error < math.inf) for row in rows]
    empty = SX(0, len(box))
    return {
        "centre": _column([side.centre for side in box]),
        "value": _column([row.value for row in rows]),
        "slope": casadi.sparsify(casadi.vertcat(empty, *(row.terms.slopes.T for row in rows))),
        "curvature": casadi.sparsify(casadi.vertcat(empty, *(row.terms.curvature for row in rows))),
        "error": _column([row.error for row in rows]),
        "out_lo": _column([bounds.lo for bounds in ranges]),
        "out_hi": _column([bounds.hi for bounds in ranges]),
    }


def _linear(outputs: Mapping[str, SX]) -> dict[str, SX]:
    return {name: casadi.densify(out) for name, out in outputs.items() if name != "curvature"}


def _function(
    function: casadi.Function, symbols: Sequence[SX], outputs: Mapping[str, SX]
) -> casadi.Function:
    names = ["lo", "hi", *(f"constant{index}" for index in range(len(symbols) - 2))]
    name = f"{function.name()}_enclosure"
    return casadi.Function(name, symbols, [*outputs.values()], names, [*outputs], {"cse": True})


def _column(entries: Sequence[SX]) -> SX:
    return casadi.densify(casadi.vertcat(SX(0, 1), *entries))
