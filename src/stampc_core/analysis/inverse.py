"""From wanted values of states and outputs to states that give them. No decision rests on this."""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.scales import sizes_of

_ITERATIONS = 25
_LONGEST_STEP = 0.25  # of a state's size
_SOLVED = 1e-7  # of 1 + |value|


class SignalMap:
    """Some of a problem's signals as a function of its states, at the middle of its parameters.

    Args:
        places: Of those signals, among the states and then the outputs.
    """

    def __init__(self, problem: Problem, places: Sequence[int]) -> None:
        count = len(problem.states)
        self._places = np.array(places)
        self._is_state = self._places < count
        x, u = casadi.SX.sym("x", count), casadi.SX.sym("u", len(problem.inputs))
        signals = x
        if problem.outputs:
            middle = np.mean(ranges(problem.parameters), axis=0)
            signals = casadi.vertcat(x, problem.outputs.function(x, u, middle))
        chosen = casadi.densify(signals[list(places)])
        results = [chosen, casadi.densify(casadi.jacobian(chosen, x).T)]
        self._kernel = row_by_row(casadi.Function("signals", [x, u], results))
        self._sizes = np.ones(count) if self._is_state.all() else sizes_of(problem)[:count]

    def image(self, boxes: Array, inputs: Array) -> Array:
        """Return bounds on the signals over boxes of states, (boxes, states, 2).

        They are exact for a state, and hold to first order for an output.
        """
        if self._is_state.all():
            return boxes[:, self._places]
        if not len(boxes):
            return np.empty((0, len(self._places), 2))
        centre, slope = self._at(boxes.mean(axis=2), inputs)
        radius = (np.abs(slope) @ np.diff(boxes) / 2)[..., 0]
        return np.stack([centre - radius, centre + radius], axis=-1)

    def states_for(self, wanted: Array, guesses: Array, inputs: Array) -> Array:
        """Return states near the guesses at which the signals are as wanted, row by row.

        For outputs this is Gauss-Newton. A row is NaN where that finds none.
        """
        states = np.array(guesses)
        states[:, self._places[self._is_state]] = wanted[:, self._is_state]
        if self._is_state.all():
            return states
        solved, rows = np.full_like(states, np.nan), np.arange(len(states))
        with np.errstate(all="ignore"):
            for _ in range(_ITERATIONS):
                values, slope = self._at(states, inputs[rows])
                errors = wanted[rows] - values
                done = (np.abs(errors) <= _SOLVED * (1 + np.abs(values))).all(axis=1)
                solved[rows[done]] = states[done]
                going = ~done & np.isfinite(errors.sum(axis=1) + (slope**2).sum(axis=(1, 2)))
                if not going.any():
                    break
                rows = rows[going]
                states = states[going] + self._step(slope[going], errors[going])
        return solved

    def _at(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        values, slope = self._kernel(states, inputs)
        return values, slope.reshape(len(states), len(self._places), -1)

    def _step(self, slope: Array, errors: Array) -> Array:
        """Return the shortest steps that cancel the errors to first order, cut to a safe length."""
        scaled = slope * self._sizes
        normal = scaled @ scaled.transpose(0, 2, 1)
        damping = 1e-10 * normal.diagonal(axis1=1, axis2=2) + 1e-100
        normal += damping[:, None] * np.eye(len(self._places))
        steps = (scaled * np.linalg.solve(normal, errors[..., None])).sum(axis=1)
        shortening = np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        return np.asarray(steps / shortening * self._sizes)
