"""Paths for the solver to start from."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, MarkTable, Matrix
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast
from stampc_core.tightening.nominal import NominalProblem, Path, Start
from stampc_core.tightening.regulator import Feedback, Regulator
from stampc_core.tightening.sqp import PathSolver
from stampc_core.tightening.stages import Stages
from stampc_core.tightening.tracking import Tracking, aims_at

_BRAKING = 10  # the cost of a speed at its size during a stop, against the dearest input's


class Task(NamedTuple):
    """What one trigger plans for.

    Attributes:
        steady: The (x, u) that the cost is measured from.
        forecast: Gives the uncertainty for a plan of so many stages.
        tracking: The reference, if there is one.
        is_braking: Whether the plant is to stop.
    """

    step: int
    start: Start
    steady: Array
    regulator: Regulator
    forecast: Callable[[int], Forecast]
    tracking: Tracking | None = None
    is_braking: bool = False


def nominal_problem(
    functions: Stages, task: Task, stages: int, feedback: Feedback | None = None
) -> NominalProblem:
    """Return a task's problem with so many stages. A cautious feedback brings its own cost."""
    regulator = task.regulator
    cost = feedback if feedback and feedback.is_cautious else regulator.cost
    forecast, count = task.forecast(stages), stages + 2
    if task.tracking:
        aims = task.tracking.aims(count)
    else:
        aims = aims_at(functions, regulator, task.steady, forecast.zonotopes.centre[0], count)
    if not cost.is_cautious or task.tracking:
        cost = Feedback(cost.weight, aims.cost_to_go)
    if task.is_braking and functions.ending.rest is not None:
        # The user's weights may let it coast for long.
        speeds = (
            np.pad(functions.ending.settling, (0, functions.layout.inputs)) / regulator.sizes**2
        )
        efforts = (cost.weight.diagonal() * regulator.sizes**2)[functions.layout.states :]
        cost = Feedback(cost.weight + np.diag(_BRAKING * efforts.max() * speeds), cost.cost_to_go)
    return NominalProblem(functions, regulator, cost, aims, task.start, forecast)


def shifted(problem: NominalProblem, old: PathSolver, steps: int = 0) -> PathSolver:
    """Start from an earlier path, so many steps on. It is cut short, or goes on at rest."""
    return PathSolver(problem, *_shifted(problem, old.path.points, old.active, old.costates, steps))


@translated
def _shifted(
    problem: NominalProblem, points: Matrix, active: MarkTable, costates: Matrix, steps: int
) -> tuple[Path, MarkTable, Matrix]:
    last = len(points) - 1
    rows = np.minimum(np.arange(len(problem.uncertainty)) + steps, last)
    path = problem.path(points[rows], points[last, : len(problem.start)])
    return path, active[rows] & (rows < last)[:, None], costates[rows]


def cold_starts(problem: NominalProblem) -> list[PathSolver]:
    """Start from staying where the plant is, and from the straight way to the reference."""
    states, wanted = len(problem.start), problem.aims.points[:-1]
    here = np.concatenate([problem.start, wanted[0, states:]])
    if len(problem.stages.output_weights):
        wanted = np.concatenate([problem.aims.centres[:-1], wanted[:, states:]], axis=1)
    shares = np.minimum(np.arange(len(problem.uncertainty)) / problem.layout.horizon, 1)[:, None]
    ways = (here + way * (wanted - here) for way in (0 * shares, shares))
    return [PathSolver(problem, problem.path(way, way[-1, :states])) for way in ways]
