"""The cost of a run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array

if TYPE_CHECKING:
    from stampc_core.problem.problem import Problem, Setpoint

_ROUNDED = 0.05  # how far a target may have been moved to a steady state, as a share


def stage_costs(
    problem: Problem, signals: Array, inputs: Array, target: Array, steady: Array
) -> Array:
    """Return `x'Qx + u'Ru` and the weighted squares of the inputs' changes, for each row.

    The signals are x and then the outputs, whose weighted squares count too. They and u are
    measured from `target` and `steady`. The input before the first row is the problem's steady
    input.
    """
    (x, y), u = np.hsplit(signals - target, [len(problem.states)]), inputs - steady
    with np.errstate(invalid="ignore", over="ignore"):
        costs = ((x @ problem.Q) * x).sum(1) + ((u @ problem.R) * u).sum(1)
        if problem.outputs:
            costs += y**2 @ problem.outputs.weights
        if problem.rate_weights is not None:
            changes = np.diff(inputs, axis=0, prepend=problem.setpoint.input[None])
            costs += changes**2 @ problem.rate_weights
    return np.asarray(costs)


def when_due(
    problem: Problem, targets: Sequence[tuple[int, Setpoint]]
) -> list[tuple[int, Setpoint]]:
    """Date each change of target back to its step in `simulation.targets`, if it is from there."""
    schedule = problem.simulation.targets if problem.simulation else ()
    places = {state.name: place for place, state in enumerate(problem.states)}
    dated, since, before = [], -1, problem.setpoint.state
    for step, setpoint in targets:
        state, moved = setpoint.state, np.abs(setpoint.state - before)
        due = [
            when
            for when, wanted in schedule
            if since < when <= step
            and all(
                _is_about(value, state[i], _ROUNDED * moved[i], problem.states[i].angle)
                for value, i in zip(wanted.values(), map(places.__getitem__, wanted), strict=True)
            )
        ]
        since, before = max(due, default=step), state
        dated.append((since, setpoint))
    return dated


def _is_about(wanted: float, found: float, tolerance: float, is_angle: bool) -> bool:
    if is_angle:
        wanted, tolerance = found + math.remainder(wanted - found, math.tau), tolerance + 1e-9
    return math.isclose(wanted, found, rel_tol=_ROUNDED, abs_tol=tolerance)
