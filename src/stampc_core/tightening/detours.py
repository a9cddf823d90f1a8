"""Other ways to try, for a path that is stuck although the plant is not where it should be.

The solver follows slopes. Square in front of an obstacle, neither way round is downhill. Nor is any
turn for a wheeled robot at rest, whose goal lies beside or behind it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.problem import ranges
from stampc_core.tightening.nominal import NominalProblem, Path
from stampc_core.tightening.sqp import PathSolver

_NEGLIGIBLE = 2e-6  # of the cost of one variable at its size
_GAINING = 0.5  # a path that gains is down to this share of its early cost, at its end or before
_STANDING = 0.1  # of the cost, that a standing plant's own motion would make
_OFFSETS = np.geomspace(1 / 128, 2, 17)  # of a size
_MOST_SIDES = 2  # directions, each tried both ways
_PUSH = 0.8  # of an input's size


class Detours:
    """Offers other guesses, and waits ever longer between offers while they bring nothing."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Look again as soon as a path is stuck."""
        self._next, self._wait, self._cost = 0, 1, math.inf

    def guesses(self, step: int, solver: PathSolver) -> list[PathSolver]:
        """Return other starts for a solved path, or none if it is not stuck or was just tried."""
        problem, path = solver.problem, solver.path
        ending, horizon = problem.stages.ending, problem.layout.horizon
        stages, rows = problem.stages.blocking(solver.active[: horizon + 1])
        if not len(rows) and ending.rest is None:
            return []
        costs, quarter = problem.stage_costs(path), max(horizon // 4, 1)
        late = costs[horizon - quarter : horizon].mean()
        if min(late, costs[-1]) <= max(
            _GAINING * costs[:quarter].mean(), _NEGLIGIBLE * problem.regulator.level
        ):
            self.reset()
            return []
        if step < self._next and 0.5 * self._cost < late < 1.5 * self._cost:
            return []
        ways = [*_sidesteps(problem, path, stages[-1], rows[-1])] if len(rows) else []
        if ending.rest is not None and _motion_cost(problem, path) < _STANDING * late:
            ways += _excursions(problem, path, ending.rest)
        if ways:
            self._next, self._wait, self._cost = (
                step + self._wait,
                min(2 * self._wait, 8 * horizon),
                late,
            )
        paths = (problem.path(way, way[-1, : len(problem.start)]) for way in ways)
        return [PathSolver(problem, each) for each in paths if each.is_finite]


def _motion_cost(problem: NominalProblem, path: Path) -> float:
    """Return the stage cost of the way that the states go over the horizon's second half."""
    horizon, states = problem.layout.horizon, problem.layout.states
    way = (path.points[horizon] - path.points[horizon // 2])[:states]
    return float(way @ path.weights[0, :states, :states] @ way)


def _sidesteps(problem: NominalProblem, path: Path, stage: int, row: int) -> Iterator[Array]:
    """Yield the path moved along a constraint's surface, to where the way ahead is clear of it."""
    states, horizon = problem.layout.states, problem.layout.horizon
    used = np.flatnonzero(problem.stages.constrained[row])
    sizes, point = problem.regulator.sizes[used], path.points[stage]
    normal = path.slopes[stage, row, used] * sizes
    if not 0 < np.abs(normal).sum() < np.inf:
        return
    ahead, *tangents = np.linalg.svd(normal[None])[2] * sizes
    ahead *= np.sign(ahead / sizes @ normal)
    ramp = np.minimum(2 * np.arange(len(path.points)) / horizon, 1)[:, None]
    for tangent, sign in itertools.product(tangents[:_MOST_SIDES], (1, -1)):
        probes = np.tile(point, (len(_OFFSETS), len(_OFFSETS), 1))
        probes[..., used] += sign * _OFFSETS[:, None, None] * tangent + _OFFSETS[:, None] * ahead
        values, _ = problem.stages.linearise(probes.reshape(-1, len(point)), problem.online)
        is_clear = (values[:, row] <= 0).reshape(len(_OFFSETS), -1).all(axis=1)
        if is_clear.any():
            way = path.points.copy()
            way[:, :states][:, used] += sign * _OFFSETS[is_clear.argmax()] * ramp * tangent
            yield way


def _excursions(problem: NominalProblem, path: Path, rest: Array) -> Iterator[Array]:
    """Yield what the plant does under a push of all its inputs, with several choices of sign."""
    layout, stages = problem.layout, len(path.points)
    states, inputs = layout.states, layout.inputs
    lower, upper = (
        np.tile(end, (stages, 1)) for end in ranges(problem.regulator.design.model.inputs)
    )
    pushes, third = np.zeros((stages, inputs)), max(layout.horizon // 3, 1)
    pushes[: 2 * third] = _PUSH
    # What an input has built up has to be braked again.
    builds_up = problem.regulator.design.braking.any(axis=1)
    pushes[third : 3 * third, builds_up] = np.repeat([0, -_PUSH], third)[:, None]
    no_gains = np.zeros((stages, inputs, states))
    for first, second in itertools.product((1, -1), repeat=2):
        signs = np.resize([first, second], inputs)
        planned = path.points.copy()
        planned[:, states : len(rest)] = (
            rest[states:] + pushes * signs * problem.regulator.sizes[states:]
        )
        yield problem.stages.rollout(problem.start, planned, no_gains, lower, upper)
