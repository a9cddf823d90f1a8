"""Where in a plane the constraints forbid a robot to be, found by evaluating them on a grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stampc_core.analysis.inverse import SignalMap
from stampc_core.arrays import Array
from stampc_core.problem.cruising import uses
from stampc_core.problem.tracking import states_behind
from stampc_core.runs.breaches import constraint_kernel
from stampc_core.runs.run import Run

MOST_PLACES = 6  # of one obstacle that moves
_CELLS = 200
_MOST_EVALUATIONS = 120  # of the whole grid, beyond one for each constraint
_STEPS_SEARCHED = 5000


@dataclass(frozen=True, eq=False)
class ForbiddenRegion:
    """One constraint, at the online values that held from step `first` until step `end`.

    Attributes:
        values: At each point of the grid, (rows, columns). They are positive where it is broken.
        changes: Whether other online values held at other steps, or unknown ones.
    """

    label: str
    values: Array
    first: int
    end: int
    changes: bool


def grid_of(view: Array) -> tuple[Array, Array]:
    """Return the coordinates of the grid's columns and of its rows."""
    across, up = (np.linspace(low, high, _CELLS) for low, high in view)
    return across, up


def obstacles(run: Run, places: Sequence[int], view: Array) -> list[ForbiddenRegion]:
    """Return the constraints on two signals that forbid a part of the view.

    Whatever else a constraint depends on is as at the step at which the run came nearest to it.
    """
    problem = run.problem
    known = np.flatnonzero(np.isfinite(run.states).all(axis=1))
    if (constraints := problem.constraints) is None or not len(known):
        return []
    behind = states_behind(problem)[list(places)].any(axis=0)
    rows = np.flatnonzero(uses(constraints.general or constraints.function) @ behind).tolist()
    if not rows:
        return []
    moved = uses(constraints.general, 3) if constraints.general else None
    plane, found = _Plane(run, places, view, known), []
    most = min(MOST_PLACES, 1 + _MOST_EVALUATIONS // len(rows))
    for row in rows:
        online = run.online[:, [] if moved is None else moved[row]]
        for first, end in stretches(online, most):
            values = plane.values(row, first, end)
            if (values > 0).any():
                changes = end - first < len(online)
                found.append(ForbiddenRegion(constraints.labels[row], values, first, end, changes))
    return found


def stretches(online: Array, most: int) -> Iterator[tuple[int, int]]:
    """Yield the first step and the end of stretches with the same known values, spread in time."""
    is_new = np.append(True, (online[1:] != online[:-1]).any(axis=1))
    firsts = np.flatnonzero(is_new)
    ends, is_known = np.append(firsts[1:], len(online)), ~np.isnan(online[firsts]).any(axis=1)
    firsts, ends = firsts[is_known], ends[is_known]
    chosen = np.unique(np.linspace(len(firsts) - 1, 0, min(most, len(firsts))).round().astype(int))
    return zip(firsts[chosen].tolist(), ends[chosen].tolist(), strict=True)


class _Plane:
    """The states that belong to each point of the grid, and the constraints' values there."""

    def __init__(self, run: Run, places: Sequence[int], view: Array, known: np.ndarray) -> None:
        self._problem = problem = run.problem
        self._online = run.online
        self._steps = known[:: -(-len(known) // _STEPS_SEARCHED)]
        self._states = run.unwrapped.states[self._steps]
        inputs = np.vstack([run.inputs, problem.setpoint.input])[self._steps]
        self._inputs = np.where(np.isfinite(inputs), inputs, problem.setpoint.input)
        points = np.stack(np.meshgrid(*grid_of(view)), axis=-1).reshape(-1, 2)
        nearest = np.zeros(len(points), dtype=np.int64)
        if max(places) >= len(problem.states):  # the run's own poses say which solution is meant
            nearest = _nearest(run.signals[self._steps][:, list(places)], points)
        guesses = self._states[nearest], self._inputs[nearest]
        self._grid = SignalMap(problem, places).states_for(points, *guesses)
        self._behind = states_behind(problem)[list(places)].any(axis=0)

    def values(self, row: int, first: int, end: int) -> Array:
        kernel = constraint_kernel(self._problem, row)

        def at(states: Array, inputs: Array) -> Array:
            online = np.broadcast_to(self._online[first], (len(states), self._online.shape[1]))
            inputs = np.broadcast_to(inputs, (len(states), self._inputs.shape[1]))
            return kernel(states, inputs, online)[0].ravel()

        nearness = np.nan_to_num(at(self._states, self._inputs), nan=-np.inf)
        if (meanwhile := (self._steps >= first) & (self._steps < end)).any():
            nearness[~meanwhile] = -np.inf
        step = nearness.argmax()
        values = at(np.where(self._behind, self._grid, self._states[step]), self._inputs[step])
        values[np.isnan(self._grid).any(axis=1)] = np.nan
        return values.clip(-1e100, 1e100).reshape(_CELLS, _CELLS)


def _nearest(visited: Array, points: Array) -> np.ndarray:
    """Return the index of the visited place that is nearest to each point."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(np.nan_to_num(visited).clip(-1e100, 1e100)).query(points)[1])
