"""Linear enclosures of a function over a box, derived from its expression graph.

An enclosure of `f(z, *constants)` is an SX function

    (lo, hi, *constants) -> (centre, value, slope, error, out_lo, out_hi)

such that for every z in [lo, hi], in real arithmetic,

    |f(z) - value - slope @ (z - centre)| <= error   and   out_lo <= f(z) <= out_hi.

Where f may be undefined on the box, `error`, `out_lo` and `out_hi` are not finite.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi
from casadi import SX, fabs

from stampc_core.numerics.rounding import RELATIVE
from stampc_core.sets.graph import evaluate
from stampc_core.sets.interval import Interval
from stampc_core.sets.mean_value import Differentiated
from stampc_core.sets.taylor import TaylorModel


def linear_enclosure(function: casadi.Function) -> casadi.Function:
    """Enclose by first-order Taylor models. The error is of second order in the box's width."""
    return _assemble(function, *_expand(function, 1))


def quadratic_enclosure(function: casadi.Function, order: int = 2) -> casadi.Function:
    """Enclose by Taylor models of order 1 or 2, with the output `curvature` after `slope`.

    With d = z - centre and n = len(z), row r is within `error[r]` of
    `value[r] + slope[r] @ d + d @ curvature[r * n : (r + 1) * n] @ d`. Both matrices are sparse.
    """
    return _assemble(function, *_expand(function, order), is_quadratic=True)


def _expand(
    function: casadi.Function, order: int
) -> tuple[list[SX], list[Interval], list[TaylorModel]]:
    symbols, box = _symbols(function)
    radii = [side.radius for side in box]
    arguments = [
        [TaylorModel.variable(index, side, radii, order) for index, side in enumerate(box)]
    ]
    arguments += [[TaylorModel.exact(c, radii) for c in given.nonzeros()] for given in symbols[2:]]
    rows = evaluate(function, arguments, lambda number: TaylorModel.exact(number, radii))
    return symbols, box, rows


def mean_value_enclosure(function: casadi.Function) -> casadi.Function:
    """Enclose by the mean-value form: the centre's value, plus the Jacobian's range times z."""
    symbols, box = _symbols(function)
    radii = [side.radius for side in box]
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
        rows.append(
            TaylorModel(
                value=casadi.if_else(useful, value.centre, row.range.centre),
                slopes={i: casadi.if_else(useful, p.centre, 0) for i, p in row.partials.items()},
                error=casadi.if_else(useful, error, row.range.radius),
                size=fabs(row.range.lo) + fabs(row.range.hi),
                interval=row.range,
                radii=radii,
            )
        )
    return _assemble(function, symbols, box, rows)


def _symbols(function: casadi.Function) -> tuple[list[SX], list[Interval]]:
    size = function.numel_in(0)
    lo, hi = SX.sym("lo", size), SX.sym("hi", size)
    constants = [SX.sym(f"c{i}", function.sparsity_in(i)) for i in range(1, function.n_in())]
    return [lo, hi, *constants], [Interval(lo[i], hi[i]) for i in range(size)]


def _assemble(
    function: casadi.Function,
    symbols: Sequence[SX],
    box: Sequence[Interval],
    rows: Sequence[TaylorModel],
    is_quadratic: bool = False,
) -> casadi.Function:
    slope = SX(len(rows), len(box))
    curvature = SX(len(rows) * len(box), len(box))
    for index, row in enumerate(rows):
        for column, entry in row.slopes.items():
            slope[index, column] = entry
        for (i, j), entry in row.curvatures.items():
            curvature[index * len(box) + i, j] = entry
    ranges = [row.range.where(row.error < math.inf) for row in rows]
    outputs = {
        "centre": _column([side.centre for side in box]),
        "value": _column([row.value for row in rows]),
        **(
            {"slope": slope, "curvature": curvature}
            if is_quadratic
            else {"slope": casadi.densify(slope)}
        ),
        "error": _column([row.error for row in rows]),
        "out_lo": _column([bounds.lo for bounds in ranges]),
        "out_hi": _column([bounds.hi for bounds in ranges]),
    }
    names = ["lo", "hi", *(f"constant{index}" for index in range(len(symbols) - 2))]
    name = f"{function.name()}_enclosure"
    return casadi.Function(name, symbols, [*outputs.values()], names, [*outputs], {"cse": True})


def _column(entries: Sequence[SX]) -> SX:
    return casadi.densify(casadi.vertcat(SX(0, 1), *entries))
