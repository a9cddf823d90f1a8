"""Paths for the solver to start from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.prediction.forecast import Forecast
from stampc_core.tightening.nominal import NominalProblem, Start
from stampc_core.tightening.regulator import Feedback, Regulator
from stampc_core.tightening.sqp import PathSolver
from stampc_core.tightening.stages import Stages


@dataclass(frozen=True, eq=False)
class Task:
    """What one trigger plans for.

    Attributes:
        steady: The (x, u) that the cost is measured from.
        forecast: Gives the uncertainty for a plan of so many stages.
    """

    step: int
    start: Start
    steady: Array
    regulator: Regulator
    forecast: Callable[[int], Forecast]


def nominal_problem(
    functions: Stages, task: Task, stages: int, feedback: Feedback | None = None
) -> NominalProblem:
    """Return a task's problem with so many stages. A cautious feedback brings its own cost."""
    regulator = task.regulator
    cost = feedback if feedback and feedback.is_cautious else regulator.cost
    uncertainty = task.forecast(stages).zonotopes.centre
    return NominalProblem(functions, regulator, cost, task.steady, task.start, uncertainty)


def shifted(problem: NominalProblem, old: PathSolver, steps: int = 0) -> PathSolver:
    """Start from an earlier path, so many steps on. It is cut short, or goes on at rest."""
    last = old.path.stages
    rows = np.minimum(np.arange(len(problem.uncertainty)) + steps, last)
    path = problem.path(old.path.points[rows], old.path.points[last, : len(problem.start)])
    return PathSolver(problem, path, old.active[rows] & (rows < last)[:, None])


def cold_starts(problem: NominalProblem) -> list[PathSolver]:
    """Start from staying where the plant is, and from the straight way to the target."""
    states, steady = len(problem.start), problem.steady
    here = np.concatenate([problem.start, steady[states:]])
    shares = np.minimum(np.arange(len(problem.uncertainty)) / problem.layout.horizon, 1)[:, None]
    ways = (here + way * (steady - here) for way in (0 * shares, shares))
    return [PathSolver(problem, problem.path(way, way[-1, :states])) for way in ways]
