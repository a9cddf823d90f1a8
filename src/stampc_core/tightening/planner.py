"""Which attempts to make at a trigger, starting from what worked at the last one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.events import Progress
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.tube import BLOCK
from stampc_core.problem.problem import ranges
from stampc_core.tightening.attempt import Attempt, Experience
from stampc_core.tightening.nominal import NominalProblem
from stampc_core.tightening.regulator import Feedback, Regulator
from stampc_core.tightening.shortfall import Obstacle, Shortfall
from stampc_core.tightening.sqp import PathSolver
from stampc_core.tightening.stages import Stages
from stampc_core.tightening.survey import Survey
from stampc_core.verification.enclosures import Enclosures

_SHORTEST_TAIL, _LONGEST_TAIL = 8, 400
_HURRIED = 5e-3  # of the cost
_IDLE = 1e-2  # of a size
_LENGTHENINGS = 3  # of a tail that has a nominal path, to make room for its tube


@dataclass(frozen=True, eq=False)
class Task:
    """What one trigger plans for.

    Attributes:
        start: The sample of `step`, and the remembered inputs.
        steady: The (x, u) that the cost is measured from.
        forecast: Gives the uncertainty for a plan of so many stages.
    """

    step: int
    start: Array
    steady: Array
    regulator: Regulator
    forecast: Callable[[int], Forecast]


@dataclass(frozen=True, eq=False)
class _LastPath:
    """The last path, the design of feedback that went with it, and what their proof needed."""

    step: int
    solver: PathSolver
    feedback: Feedback | None = None
    experience: Experience = field(default_factory=Experience)


class TailPlanner:
    """Proposes attempts for one model. Only its warm start and its survey affect later triggers.

    Args:
        declared: Gives the forecast before anything is learnt.

    Attributes:
        shortfall: Why the attempts of the last trigger failed, if they did.
    """

    def __init__(
        self,
        enclosures: Enclosures,
        declared: Callable[[int], Forecast],
        progress: Progress | None = None,
    ) -> None:
        self._enclosures, self._declared = enclosures, declared
        self._stages, self._layout = Stages(enclosures.model, progress), enclosures.layout
        self._first_length = self._with_tail(self._layout.horizon)
        self._value: tuple[Regulator, float] | None = None
        self.reset()

    def reset(self) -> None:
        """Forget the warm start."""
        self._warm: _LastPath | None = None
        self._surveyed: Survey | None = None
        self._latest: PathSolver | None = None
        self._least_length = 0  # that a tube is known to need
        self.shortfall = Shortfall(Obstacle.UNDEFINED, "")

    def value_at_target(self, regulator: Regulator) -> float:
        """Return V(1) at a regulator's target, under the declared uncertainty."""
        if self._value is None or self._value[0] is not regulator:
            steady = regulator.steady
            survey = self._survey(Task(0, steady, steady, regulator, self._declared))
            self._value = regulator, survey.value(self._enclosures.model.settings.beta)
        return self._value[1]

    def attempts(self, task: Task, deadline: Deadline) -> Iterator[Attempt]:
        """Yield attempts, the likeliest first, until the caller has a plan and calls `keep`."""
        self.shortfall, self._latest = Shortfall(Obstacle.UNDEFINED, ""), None
        survey, is_new = self._current_survey(task)
        stages, warm = self._first_length, self._warm
        if warm:
            stages = self._next_length(task, warm)
            for feedback in self._warm_designs(task, warm, survey, is_new):
                solver = self._shifted(task, warm, stages, feedback)
                if solver.path.is_finite:
                    self._warm = replace(warm, step=task.step, solver=solver)  # if time runs out
                    yield from self._offer(task, solver, feedback, deadline, warm.experience)

        yield from self._afresh(task, stages, survey, deadline)

    def keep(self, task: Task, attempt: Attempt) -> None:
        """Start the next trigger from an attempt that gave a plan, or that time cut short."""
        self._warm = _LastPath(task.step, attempt.solver, attempt.feedback, attempt.experience)

    def least_violation(self) -> Array:
        """Return the first input of the best path that was tried. It is not certified."""
        states, inputs = self._layout.states, self._layout.inputs
        if self._latest is None or not self._latest.path.is_finite:
            return np.full((1, inputs), np.nan)
        applied = self._latest.path.points[:1, states : states + inputs]
        return np.asarray(applied.clip(*ranges(self._enclosures.model.inputs)))

    def law(self, task: Task) -> Policy:
        """Return the policy that is just the linear law at the target."""
        survey = self._survey(task)
        return Policy.of_law(survey.law(survey.best))

    def _warm_designs(
        self, task: Task, warm: _LastPath, survey: Survey, is_new: bool
    ) -> list[Feedback]:
        """Return the last design, after a better one if what has been learnt may allow that."""
        if warm.feedback is None or warm.solver.problem.regulator is not task.regulator:
            return [survey.best]
        if is_new and (warm.feedback.is_cautious or survey.is_modest):
            return [*dict.fromkeys([survey.best, warm.feedback])]
        return [warm.feedback]

    def _next_length(self, task: Task, warm: _LastPath) -> int:
        """Lengthen the last tail if it held the horizon back, and shorten one that lay idle."""
        solver, horizon = warm.solver, self._layout.horizon
        points, stages = solver.path.points, len(solver.path.points) - 1
        if solver.problem.regulator is not task.regulator:
            return max(stages, self._first_length)
        if self._is_hurried(solver):
            return self._with_tail(2 * (stages - horizon))
        shorter, sizes = self._with_tail((stages - horizon) // 2), task.regulator.sizes
        if self._least_length <= shorter < stages:
            rest = points[min(shorter + task.step - warm.step, stages) :, : len(sizes)]
            if (np.abs(rest - task.steady) <= _IDLE * sizes).all():
                return shorter
        return stages

    def _is_hurried(self, solver: PathSolver) -> bool:
        """Say whether coming to rest in time costs the horizon much, while the tail may grow."""
        tail = len(solver.path.points) - 1 - self._layout.horizon
        return (
            tail < 2 * self._layout.horizon + 2 * _SHORTEST_TAIL and solver.tail_loss() > _HURRIED
        )

    def _current_survey(self, task: Task) -> tuple[Survey, bool]:
        """Return a survey, and whether it is new: for another target, or for half the ranges."""
        survey = self._surveyed
        if survey and survey.regulator is task.regulator:
            if self._warm and self._warm.feedback is task.regulator.own:
                return survey, False
            anchor = task.forecast(self._first_length).anchor
            if not (anchor.upper - anchor.lower < 0.5 * survey.spans).any():
                return survey, False
        self._surveyed = self._survey(task)
        return self._surveyed, True

    def _survey(self, task: Task) -> Survey:
        at_target, stages = (
            replace(task, start=task.steady[: self._layout.states]),
            self._first_length,
        )
        problem = self._problem(at_target, stages, task.regulator.own)
        return Survey(problem, task.forecast(stages), self._enclosures.limits)

    def _offer(
        self,
        task: Task,
        solver: PathSolver,
        feedback: Feedback,
        deadline: Deadline,
        experience: Experience,
    ) -> Iterator[Attempt]:
        forecast = task.forecast(len(solver.path.points) - 1)
        attempt = Attempt(solver, feedback, forecast, self._enclosures, experience, deadline)
        yield attempt
        self._note(attempt)

    def _note(self, attempt: Attempt) -> None:
        if attempt.shortfall.obstacle >= self.shortfall.obstacle:
            self.shortfall, self._latest = attempt.shortfall, attempt.solver

    def _afresh(
        self, task: Task, stages: int, survey: Survey, deadline: Deadline
    ) -> Iterator[Attempt]:
        """Find a nominal path from several guesses, and yield an attempt for each design."""
        if self.shortfall.obstacle is Obstacle.TIGHTENED_LIMIT:
            # A limit that cannot be kept even with no uncertainty is the plainer reason.
            self.shortfall = replace(self.shortfall, obstacle=Obstacle.NOT_CONVERGED)
        guesses = self._guesses(task, stages)
        for lengthenings in range(_LENGTHENINGS + 1):
            if (nominal := self._nominal_solution(task, guesses, deadline)) is None:
                return
            start, stages = _LastPath(task.step, nominal), len(nominal.path.points) - 1
            if lengthenings:
                self._least_length = stages
            for feedback in survey.designs():
                solver = nominal.copy()
                if feedback.is_cautious:
                    solver = self._shifted(task, start, stages, feedback)
                yield from self._offer(task, solver, feedback, deadline, Experience())
            if not self.shortfall.is_late:
                return
            guesses = self._lengthened(task, nominal)

    def _nominal_solution(
        self, task: Task, guesses: list[PathSolver], deadline: Deadline
    ) -> PathSolver | None:
        """Return the best solution from some guesses. Lengthen the tail while that helps."""
        best, motion = None, np.inf
        while guesses:
            failures = []
            for solver in guesses:
                forecast, own = task.forecast(len(solver.path.points) - 1), task.regulator.own
                attempt = Attempt(solver, own, forecast, self._enclosures, Experience(), deadline)
                self._warm = self._warm or _LastPath(task.step, solver)  # if time runs out
                if not attempt.fit_nominal():
                    failures.append(attempt)
                elif best is None or solver.path.cost < (1 - _HURRIED) * best.path.cost:
                    best, self._warm = solver, _LastPath(task.step, solver)
            if best is not None:
                is_hurried = best in guesses and self._is_hurried(best)
                guesses = self._lengthened(task, best) if is_hurried else []
                continue
            nearest = min(failures, key=lambda each: each.shortfall.motion)
            for attempt in failures if nearest.shortfall.motion == np.inf else [nearest]:
                self._note(attempt)
            is_first, before, motion = motion == np.inf, motion, nearest.shortfall.motion
            helps = motion < 0.9 * before or (is_first and len(guesses) > 1)
            is_late = any(each.shortfall.is_late for each in failures)
            guesses = self._lengthened(task, nearest.solver) if helps and is_late else []
        return best

    def _lengthened(self, task: Task, solver: PathSolver) -> list[PathSolver]:
        """Return the path with half as much tail again, as a list. It is empty if too long."""
        tail = 3 * (len(solver.path.points) - self._layout.horizon) // 2
        if tail > _LONGEST_TAIL or not solver.path.is_finite:
            return []
        last = _LastPath(task.step, solver)
        return [self._shifted(task, last, self._with_tail(tail), task.regulator.own)]

    def _guesses(self, task: Task, stages: int) -> list[PathSolver]:
        """Return the last path, staying at the start, and the straight way to the target."""
        own, states = task.regulator.own, self._layout.states
        guesses = [self._shifted(task, self._warm, stages, own)] if self._warm else []
        problem = self._problem(task, stages, own)
        here = np.concatenate([task.start, task.steady[states:]])
        shares = np.minimum(np.arange(stages + 1) / self._layout.horizon, 1)[:, None]
        for way in (0 * shares, shares):
            points = here + way * (task.steady - here)
            guesses.append(PathSolver(problem, problem.path(points, points[-1, :states])))
        return guesses

    def _shifted(self, task: Task, warm: _LastPath, stages: int, feedback: Feedback) -> PathSolver:
        problem, old = self._problem(task, stages, feedback), warm.solver
        last = len(old.path.points) - 1
        rows = np.minimum(np.arange(stages + 1) + task.step - warm.step, last)
        path = problem.path(old.path.points[rows], old.path.points[last, : self._layout.states])
        return PathSolver(problem, path, old.active[rows] & (rows < last)[:, None])

    def _problem(self, task: Task, stages: int, feedback: Feedback) -> NominalProblem:
        regulator = task.regulator
        cost = feedback if feedback.is_cautious else regulator.cost
        uncertainty = task.forecast(stages).zonotopes.centre
        return NominalProblem(self._stages, regulator, cost, task.steady, task.start, uncertainty)

    def _with_tail(self, tail: int) -> int:
        """Return the number of stages with a tail of at least this length, in whole blocks."""
        return -(-(self._layout.horizon + max(tail, _SHORTEST_TAIL)) // BLOCK) * BLOCK
