"""How far a state moves between the instant of its reading and its step."""

from __future__ import annotations

import casadi
import numpy as np
from casadi import DM, SX

from stampc_core.arrays import Array
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.problem.augmentation import remembers_change
from stampc_core.problem.fine_steps import displacement_error
from stampc_core.problem.flow import displacement
from stampc_core.problem.problem import Problem, is_measured, noise_bounds, ranges
from stampc_core.sets.enclosure import linear_enclosure


def displacement_enclosure(problem: Problem, span: float) -> tuple[casadi.Function, Array]:
    """Return the `linear_enclosure` of `x(t) - x(0)` in (x, u, v, d, t), for |t| up to `span`.

    Also returns the `displacement_error` of its integration.
    """
    function = displacement(problem, span)
    arguments = function.sx_in()
    joined = casadi.Function("displacement", [casadi.vertcat(*arguments)], [function(*arguments)])
    return linear_enclosure(joined), displacement_error(problem, span)


def sensor_error_function(problem: Problem, model: Problem) -> casadi.Function | None:
    """Return `(lo, hi) -> errors`: by how much each reading may be off, on a box of the state.

    That is its noise, and how far it moves in `sample_offset`. Without an offset, return None.

    Args:
        model: The problem with its remembered inputs, of which the first is the last that acted.
    """
    offset, own, width = problem.settings.sample_offset, len(problem.states), len(problem.inputs)
    if not offset:
        return None
    lo, hi = (SX.sym(name, len(model.states)) for name in ("lo", "hi"))
    # After the step the next input may have begun, if it was sent before this sample.
    last = slice(own, own + width)
    coming = slice(own + width, own + 2 * width) if problem.settings.delay_steps else last
    lowest, highest = lo[last, 0], hi[last, 0]
    if remembers_change(problem):
        lowest, highest = lowest + lo[coming, 0], highest + hi[coming, 0]
    least, most = ranges(problem.parameters + problem.disturbances)
    enclosure, error = displacement_enclosure(problem, offset)
    *_, below, above = enclosure(
        casadi.vertcat(lo[:own, 0], casadi.fmin(lowest, lo[coming, 0]), least, -offset),
        casadi.vertcat(hi[:own, 0], casadi.fmax(highest, hi[coming, 0]), most, offset),
    )
    # This is the larger of the two, and unlike fmax it passes NaN on.
    moves = 0.5 * (casadi.fabs(above + below) + above - below) + error
    errors = SX(DM(noise_bounds(model)))
    for index in np.flatnonzero(is_measured(problem)).tolist():
        errors[index] = (errors[index] + moves[index]) * (1 + RELATIVE)
    return casadi.Function("sensor_errors", [lo, hi], [errors], {"cse": True})
