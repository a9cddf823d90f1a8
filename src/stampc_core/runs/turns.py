"""Recorded angles, which may wrap, as the continuous ones that the model and the limits are for."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.angles import Angles, shift_towards, shifted_bounds
from stampc_core.problem.problem import Problem, is_measured, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.runs.triggers import Ragged, Triggers

if TYPE_CHECKING:
    from numpy.typing import NDArray

_PASSES = 4  # for a model that is not periodic, whose predictions change with the turn


def unwrapped_states(problem: Problem, states: Array, inputs: Array) -> Array:
    """Put each recorded angle in the turn nearest to the nominal prediction from the row before."""
    angles = _angles_of(problem)
    known = np.flatnonzero(np.isfinite(states).all(axis=1))
    if not len(known):
        return _from_readings_alone(problem, states, inputs)
    rows, (lower, upper) = states[known], ranges(problem.states)
    start, counted = angles.of_first_sample(rows[0]), angles.which & ~angles.narrow
    centre = (np.where(angles.narrow, lower, 0) + np.where(angles.narrow, upper, 0)) / 2
    first = counted * start + shift_towards(rows, centre, angles.narrow)

    def following(expected: Array) -> Array:
        steps = shift_towards(rows[1:], expected, counted)
        return np.asarray(first + np.cumsum(np.vstack([0 * start, steps]), axis=0))

    shifts = following(rows[:-1])
    for _ in range(_PASSES if counted.any() else 0):
        predicted = _predicted(problem, (rows + shifts)[:-1], known, inputs)
        before, shifts = shifts, following(predicted - shifts[:-1])
        if angles.periodic[counted].all() or np.allclose(before, shifts):
            break
    result = states.copy()
    result[known] += shifts
    return result


def _from_readings_alone(problem: Problem, states: Array, inputs: Array) -> Array:
    """Unwrap a run in which no controller estimated the other states: they count as at rest."""
    measured = is_measured(problem)
    whole = np.where(measured, states, problem.setpoint.state)
    if not np.isfinite(whole).all(axis=1).any():
        return states
    return np.where(measured, unwrapped_states(problem, whole, inputs), states)


def in_turns_of(states: Array, triggers: Triggers, which: NDArray[np.bool_]) -> Triggers:
    """Return the triggers with each sample, target and tube in the turn of that step's state."""
    shifts = shift_towards(triggers.state, states.take(triggers.step, 0, mode="clip"), which)
    tube = triggers.tube
    rows = shifted_bounds(tube.rows, np.repeat(shifts, tube.lengths, axis=0))
    return replace(
        triggers,
        state=triggers.state + shifts,
        target=triggers.target + shifts,
        tube=Ragged(rows, tube.starts),
    )


def nearest_targets(problem: Problem, targets: Array, states: Array) -> Array:
    """Return each row's target in the turn within the limits that is nearest to its state."""
    angles = _angles_of(problem)
    is_known = np.isfinite(states).all(axis=1)
    latest = np.maximum.accumulate(np.where(is_known, np.arange(len(states)), is_known.argmax()))
    return targets + angles.nearest_allowed(targets, states[latest], angles.periodic)


@functools.lru_cache(maxsize=64)  # probing the model takes longer than judging a short run
def _angles_of(problem: Problem) -> Angles:
    return Angles(problem)


def _predicted(problem: Problem, starts: Array, steps: NDArray[np.int64], inputs: Array) -> Array:
    """Follow the nominal model from each start to the next step, unless that is far off."""
    x, u, _, _ = problem.dynamics.sx_in()
    nominal = casadi.densify(problem.dynamics(x, u, *nominal_uncertainty(problem)))
    advance = row_by_row(casadi.Function("nominal", [x, u], [nominal]))
    inputs = np.where(np.isfinite(inputs), inputs, problem.setpoint.input)
    gaps, states = np.diff(steps), starts.copy()
    gaps[gaps > problem.settings.horizon + problem.settings.delay_steps] = 0
    for ahead in range(gaps.max(initial=0)):
        rows = np.flatnonzero(gaps > ahead)
        (states[rows],) = advance(states[rows], inputs[steps[rows] + ahead])
    return np.where(np.isfinite(states), states, starts)
