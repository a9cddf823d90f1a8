"""A first guess at the states that nobody measured or estimated, from the readings that follow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.validation.model import INPUTS_SEEN, StepModel
from stampc_core.arrays import Array
from stampc_core.problem.problem import is_measured, noise_bounds

if TYPE_CHECKING:
    from numpy.typing import NDArray

_ITERATIONS = 3
_LONGEST_WINDOW = 100  # steps
_ROWS_AT_ONCE = 10_000


def guessed_states(model: StepModel, readings: Array, inputs: Array) -> tuple[Array, Array]:
    """Return the readings with a guess at each hidden state, and about how far that may be off.

    Each guess fits the nominal model to the next few samples, by Gauss-Newton steps. Where those
    are missing, as at the end, it is taken from its neighbours.
    """
    problem, measured = model.problem, is_measured(model.problem)
    states = np.where(measured, readings, problem.setpoint.state)
    spread = np.tile(model.radius[model.x], (len(states), 1))
    is_sampled = np.asarray(np.isfinite(states).all(axis=1))
    sampled, hidden = np.flatnonzero(is_sampled), np.flatnonzero(~measured)
    if len(sampled) < 2 or not len(hidden):
        return states, spread
    window = int(min(np.median(np.diff(sampled)) * len(hidden), _LONGEST_WINDOW))
    starts = sampled[sampled + window < len(states)]
    starts = starts[is_sampled[starts + window]]
    for first in range(0, len(starts), _ROWS_AT_ONCE):
        rows = starts[first : first + _ROWS_AT_ONCE]
        for _ in range(_ITERATIONS):
            move, spread[np.ix_(rows, hidden)] = _step(model, states, inputs, rows, window)
            states[np.ix_(rows, hidden)] += move
    found = starts[np.isfinite(states[starts] + spread[starts]).all(axis=1)]
    for table, default in ((states, problem.setpoint.state), (spread, model.radius[model.x])):
        for column in hidden:
            known = (found, table[found, column]) if len(found) else ([0], [default[column]])
            table[:, column] = np.interp(np.arange(len(table)), *known)
    return states, spread


def _step(
    model: StepModel, states: Array, inputs: Array, rows: NDArray[np.int64], window: int
) -> tuple[Array, Array]:
    """Return the move of each row's hidden states and its uncertainty, or NaN if there is none."""
    measured, noise = is_measured(model.problem), noise_bounds(model.problem)
    z = np.tile(model.centre, (len(rows), 1))
    z[:, model.x] = states[rows]
    radius = np.tile(model.radius, (len(rows), 1))
    radius[:, model.x] = noise * measured
    slopes, errors = [], []
    reach = np.eye(len(measured))[:, ~measured]
    for ahead in range(window):
        acting = np.repeat(inputs[rows + ahead, None], INPUTS_SEEN, axis=1)
        value, slope = model.step(z, acting, np.zeros_like(z[:, model.x]), np.ones(len(rows)))
        z[:, model.x], reach = value[:, model.x], slope[:, model.x, model.x] @ reach
        radius[:, model.x] = np.einsum("kij,kj->ki", np.abs(slope[:, model.x]), radius)
        allowed = (radius[:, model.x] + noise + 1e-8 * (1 + np.abs(z[:, model.x])))[:, measured]
        error = (states[rows + ahead + 1] - z[:, model.x])[:, measured] / allowed
        slopes.append(
            np.where(np.isnan(error)[..., None], 0, reach[:, measured] / allowed[..., None])
        )
        errors.append(np.nan_to_num(error, posinf=0, neginf=0))
    jacobian = np.nan_to_num(np.concatenate(slopes, axis=1), posinf=0, neginf=0)
    inverse = np.linalg.pinv(jacobian)
    inverse[~jacobian.any(axis=(1, 2))] = np.nan
    return np.einsum("kij,kj->ki", inverse, np.hstack(errors)), np.abs(inverse).sum(axis=2)
