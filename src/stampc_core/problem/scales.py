"""A typical size for each state and input, so that nothing depends on their units.

If a variable is measured in other units, its size changes by the same factor, and no other does.
"""

from __future__ import annotations

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.problem import Problem, ranges

# A range that is so much wider than the inputs' reach says little of a state's size.
_WIDEST, _NARROWEST = 10, 1e3


def typical_sizes(problem: Problem, slope: Array, weights: Array) -> Array:
    """Return a positive size for each state, and then for each input.

    That is half the range where there is one. Otherwise it is the offset that costs as much as a
    typical limited variable does at its size. A variable that costs nothing gets its size from the
    others, through the model.

    Args:
        slope: The Jacobian of one step in the states and the inputs.
        weights: The diagonal of the stage cost's weight.
    """
    lower, upper = ranges(problem.states + problem.inputs)
    sizes = np.where(np.isfinite(upper - lower), 0.5 * (upper - lower), 0.0)
    costs = weights * sizes**2
    cost = np.exp(np.log(costs[costs > 0]).mean()) if costs.any() else 1.0
    weighted = (sizes == 0) & (weights > 0)
    sizes[weighted] = np.sqrt(cost / weights[weighted])

    states, steps = len(slope), problem.settings.horizon
    effect = np.abs(np.nan_to_num(slope, posinf=0, neginf=0)) * (1 - np.eye(*slope.shape))
    # A link in a delay's queue only passes a value on, and gathers nothing over the horizon.
    forgets = slope.diagonal() == 0
    effect[forgets & effect[:, :states][:, forgets].any(axis=1)] /= steps
    while not sizes.all():
        # What the known variables do to a state over the horizon, or what it takes to move one.
        driven = np.pad(steps * effect @ sizes, (0, len(sizes) - states))
        known = sizes[:states] > 0
        leverage = steps * (effect[known] / sizes[:states, None][known]).max(axis=0, initial=0)
        found = np.where(driven > 0, driven, np.divide(1, leverage, 0 * driven, where=leverage > 0))
        if not found[sizes == 0].any():
            found = np.ones(len(sizes))  # nothing ties these to a variable with a size
        sizes = np.where(sizes > 0, sizes, found)
    return np.asarray(sizes)


def sizes_of(problem: Problem) -> Array:
    """Return a size for each state and input, at the problem's target.

    A state's is how far the inputs can move it over the horizon, unless its limits are nearer.
    Whatever that leaves open comes from `typical_sizes`.
    """
    x, u, v, d = (casadi.SX.sym("z", problem.dynamics.numel_in(index)) for index in range(4))
    jacobian = casadi.jacobian(problem.dynamics(x, u, v, d), casadi.vertcat(x, u))
    centres = (np.mean(ranges(each), axis=0) for each in (problem.parameters, problem.disturbances))
    function = casadi.Function("slope", [x, u, v, d], [jacobian])
    slope = function(problem.setpoint.state, problem.setpoint.input, *centres).full()
    slope, states = np.nan_to_num(slope, posinf=0, neginf=0), len(problem.states)
    lower, upper = ranges(problem.states + problem.inputs)
    is_limited = np.isfinite(upper - lower)
    rates = 0 if problem.rate_weights is None else problem.rate_weights
    weights = np.concatenate([problem.Q.diagonal(), problem.R.diagonal() + rates])
    sizes = typical_sizes(problem, slope, weights * (not is_limited.any()))

    # An unstable plant's own growth is taken out, since feedback will.
    step, moves = slope[:, :states], slope[:, states:] * sizes[states:]
    step, reach = step / max(np.abs(np.linalg.eigvals(step)).max(), 1), np.zeros(states)
    for _ in range(max(problem.settings.horizon, states)):
        reach, moves = reach + np.abs(moves).sum(axis=1), step @ moves
    limited = np.clip(_WIDEST * reach, sizes[:states] / _NARROWEST, sizes[:states])
    found = np.where(is_limited[:states], limited, np.maximum(reach, sizes[:states] / _NARROWEST))
    sizes[:states] = np.where(reach > 0, found, sizes[:states])
    return sizes
