"""How near to its target a plant can be expected to settle, and how soon.

These are estimates, from the linearised plant under an LQR. No guarantee rests on them. The LQR
leaves out what no linear law can move, such as a wheeled robot's sideways error at rest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi
import numpy as np
import scipy.linalg

from stampc_core.arrays import Array
from stampc_core.problem.angles import is_angle
from stampc_core.problem.problem import Problem, Setpoint, Variable, ranges
from stampc_core.problem.scales import typical_sizes
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.tracking import output_weight

_LEAST_WEIGHT = 1e-6  # of the largest, so that a variable that costs nothing still has a gain
_LONGEST = 1024  # steps
_TIME_CONSTANTS = 4  # after which an effect has died away
_MARGIN = 2.0  # the real controller is not the LQR, and does not sample at every step
_NEGLIGIBLE, _NEGLIGIBLE_AT_A_LIMIT = 0.002, 0.01  # of a size; a dead zone counts as a limit
_NOT_WORTH_A_MANOEUVRE = 0.02  # of the size of a state that stays where the plant stops
_ZERO = 1e-9  # of a slope, in units of the sizes
_PROBES = 256


@dataclass(frozen=True, eq=False)
class Settling:
    """What to expect at one target.

    Attributes:
        sizes: A typical size for each state.
        steps: The slowest time constant of the closed loop that shows in the cost.
        shares: The share of each size that is too small an error to matter.
        offset: The further error that is no fault, whatever is known of the parameters.
        sensitivity: The further error for each parameter's half-width, (states, parameters).
    """

    sizes: Array
    steps: float
    shares: Array
    offset: Array
    sensitivity: Array

    def tolerance(self, parameter_bounds: Array) -> Array:
        """Return the error in each state that the uncertainty explains."""
        return self.offset + self.sensitivity @ (np.diff(parameter_bounds).ravel() / 2)


def settling_at(problem: Problem, target: Setpoint) -> Settling:
    """Estimate the largest lasting error: the sum over k of `|(A + BK)^k [V, E, BK]| w`.

    Here w holds how far the parameters, the disturbances and the noise may be from nominal.
    """
    states = len(problem.states)
    parameter, disturbance = nominal_uncertainty(problem)
    _, (a, b, v, e) = _linearise(
        problem.dynamics, target.state, target.input, parameter, disturbance
    )
    tangent, b = b, _across_dead_zones(problem, target, b)
    # A weight on an input's change softens the controller much as one on the input does.
    rates = 0 if problem.rate_weights is None else np.diag(problem.rate_weights)
    weights = scipy.linalg.block_diag(problem.Q, problem.R + rates)
    sizes = typical_sizes(problem, np.hstack([a, b]), np.diag(weights))
    weights = weights + output_weight(problem, np.append(target.state, target.input))
    gain, steps, is_stuck = _regulator(np.hstack([a, b]), weights, sizes)

    length = max(math.ceil(_TIME_CONSTANTS * steps), problem.settings.horizon)
    entry = np.hstack([_MARGIN * v, _MARGIN * e, b @ gain])
    response = _summed_response(a + b @ gain, entry, length)
    sensitivity, others = np.hsplit(response, [v.shape[1]])
    noise = np.array([state.noise for state in problem.states])
    offset = others @ np.append(_furthest(problem.disturbances, disturbance), noise) + noise

    # The plans keep a distance from a limit, which covers all that a parameter may drift to.
    drifts = np.array([bool(problem.drift) or it.rate != 0 for it in problem.parameters], bool)
    ranged = sensitivity * _furthest(problem.parameters, parameter)
    declared = offset + ranged.sum(axis=1)
    reach = np.append(declared, np.abs(gain) @ declared) + _NEGLIGIBLE * sizes
    shares = np.full(states, _NEGLIGIBLE if np.array_equal(b, tangent) else _NEGLIGIBLE_AT_A_LIMIT)
    if _touches_a_limit(problem, target, reach, disturbance):
        shares[:] = _NEGLIGIBLE_AT_A_LIMIT
        offset, sensitivity = offset + ranged @ drifts, sensitivity * ~drifts
    own = sizes[:states]
    if is_stuck:
        # Which way is sideways depends on where the plant stops, so all of these get the margin.
        stays = (np.abs(a - np.eye(states)) * own <= _ZERO * own[:, None]).all(axis=0)
        travel = _travel(problem, target, sizes)
        own = np.where(stays & (travel > 0), np.minimum(own, travel), own)
        shares[stays] = _NOT_WORTH_A_MANOEUVRE
    own = np.where(is_angle(problem), np.minimum(own, math.pi), own)
    return Settling(own, steps, shares, offset, sensitivity)


def _across_dead_zones(problem: Problem, target: Setpoint, b: Array) -> Array:
    """Give each limited input that does nothing near the target the slope across its range."""
    b, nominal = b.copy(), nominal_uncertainty(problem)
    for index, each in enumerate(problem.inputs):
        if not b[:, index].any() and 0 < each.max - each.min < math.inf:
            ends = np.tile(target.input[:, None], 2)
            ends[index] = each.min, each.max
            rise = np.diff(problem.dynamics(target.state, ends, *nominal).full()).ravel()
            b[:, index] = np.nan_to_num(rise, posinf=0, neginf=0) / (each.max - each.min)
    return b


def _travel(problem: Problem, target: Setpoint, sizes: Array) -> Array:
    """Estimate how far each state can go in a horizon, from its steps at points round a target."""
    centre, states = np.append(target.state, target.input), len(target.state)
    spread = np.random.default_rng(0).uniform(-2, 2, (_PROBES, len(centre))) * sizes
    points = (centre + spread).clip(*ranges(problem.states + problem.inputs))
    x, u = np.vsplit(points.T, [states])
    moves = np.abs(problem.dynamics(x, u, *nominal_uncertainty(problem)).full() - x)
    return np.asarray(problem.settings.horizon * np.nan_to_num(moves, posinf=0).max(axis=1))


def _furthest(variables: Sequence[Variable], nominal: Array) -> Array:
    return np.asarray(np.abs(np.array(ranges(variables)) - nominal).max(axis=0))


def _linearise(function: casadi.Function, *point: Array) -> tuple[Array, list[Array]]:
    """Return a function's value and its Jacobian in each argument, with 0 where there is none."""
    symbols = function.sx_in()
    value = function(*symbols)
    slopes = [casadi.jacobian(value, symbol) for symbol in symbols]
    results = casadi.Function("linearised", symbols, [value, *slopes])(*point)
    at_point, *jacobians = (np.nan_to_num(each.full(), posinf=0, neginf=0) for each in results)
    return at_point.ravel(), jacobians


def _regulator(slope: Array, weights: Array, sizes: Array) -> tuple[Array, float, bool]:
    """Return the LQR's gain and time constant, and whether some error is beyond any linear law."""
    states = len(slope)
    a, b = np.hsplit(slope * sizes / sizes[:states, None], [states])
    weights = weights * np.outer(sizes, sizes)
    weights = weights / (weights.max() or 1)
    q, r = weights[:states, :states], weights[states:, states:]
    # What neither changes by itself nor answers to an input lies outside this invariant subspace.
    basis = _span(np.hstack([a - np.eye(states), b]))
    a, b, q = basis.T @ a @ basis, basis.T @ b, basis.T @ q @ basis
    gain, steps = _lqr(a, b, q, r)
    # A mode that never shows in the cost is all but left alone, and nobody waits for it.
    seen = _span(q)
    for _ in a:
        seen = _span(np.hstack([seen, a.T @ seen]))
    if seen.shape[1] < len(a):
        _, steps = _lqr(seen.T @ a @ seen, seen.T @ b, seen.T @ q @ seen, r)
    return gain @ basis.T * sizes[states:, None] / sizes[:states], steps, len(a) < states


def _span(columns: Array) -> Array:
    """Return an orthonormal basis of the span of some columns."""
    if not columns.size:
        return np.empty((len(columns), 0))
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(basis[:, lengths > _ZERO])


def _lqr(a: Array, b: Array, q: Array, r: Array) -> tuple[Array, float]:
    """Return the gain and the slowest time constant, or zeros if no gain is stabilising."""
    q, r = ((each + each.T) / 2 + _LEAST_WEIGHT * np.eye(len(each)) for each in (q, r))
    try:
        cost = scipy.linalg.solve_discrete_are(a, b, q, r)
        gain = -np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)
        radius = float(np.abs(np.linalg.eigvals(a + b @ gain)).max())
    except (np.linalg.LinAlgError, ValueError):
        radius = math.inf
    if radius >= 1:
        return np.zeros(b.T.shape), 0.0
    return gain, min(1 / (1 - radius), _LONGEST)


def _summed_response(loop: Array, entry: Array, steps: int) -> Array:
    """Return the sum of `|loop^k entry|` for k below `steps`."""
    responses = entry[None]
    while len(responses) < steps:
        responses, loop = np.concatenate([responses, loop @ responses]), loop @ loop
    return np.asarray(np.abs(responses[:steps]).sum(axis=0))


def _touches_a_limit(problem: Problem, target: Setpoint, reach: Array, disturbance: Array) -> bool:
    """Whether a limit or a constraint lies within `reach` of the target's state and input."""
    point = np.append(target.state, target.input)
    lower, upper = ranges(problem.states + problem.inputs)
    if np.any(np.minimum(point - lower, upper - point) < reach):
        return True
    if problem.constraints is None:
        return False
    value, slopes = _linearise(
        problem.constraints.function, target.state, target.input, disturbance
    )
    return bool(np.any(value + np.abs(np.hstack(slopes[:2])) @ reach > 0))
