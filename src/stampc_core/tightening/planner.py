"""Which attempts to make at a trigger, starting from what worked at the last one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.events import Progress
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import Policy
from stampc_core.problem.problem import ranges
from stampc_core.tightening import tail_length
from stampc_core.tightening.attempt import Attempt, Experience
from stampc_core.tightening.detours import Detours
from stampc_core.tightening.guesses import Task, cold_starts, nominal_problem, shifted
from stampc_core.tightening.nominal import Start
from stampc_core.tightening.observer import ObserverDesign
from stampc_core.tightening.regulator import Feedback, Regulator
from stampc_core.tightening.shortfall import UNTRIED, Obstacle
from stampc_core.tightening.sqp import PathSolver
from stampc_core.tightening.stages import Stages
from stampc_core.tightening.survey import Survey
from stampc_core.tightening.tracking import Preview, Tracking
from stampc_core.verification.enclosures import Enclosures

_CHEAPER = 0.995  # of the best path's cost, for another to take its place
_LENGTHENINGS = 3  # of a tail that has a nominal path, to make room for its tube


@dataclass(frozen=True, eq=False)
class _LastPath:
    """The last path, the design of feedback that went with it, and what their proof needed."""

    step: int
    solver: PathSolver
    feedback: Feedback | None = None
    experience: Experience = field(default_factory=Experience)


class TailPlanner:
    """Proposes attempts for one model. Its warm start, survey and detours affect later triggers.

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
        observer: ObserverDesign | None = None,
    ) -> None:
        self._enclosures, self._declared = enclosures, declared
        self._stages, self._layout = Stages(enclosures, progress, observer), enclosures.layout
        # A plant that its inputs alone bring to rest stops within a few steps.
        tail = 0 if enclosures.ending.is_open_loop else self._layout.horizon
        self._first_length = tail_length.with_tail(self._layout.horizon, tail)
        self._value: tuple[Regulator, float] | None = None
        self.reset()

    def reset(self) -> None:
        """Forget the warm start."""
        self._warm: _LastPath | None = None
        self._surveyed: Survey | None = None
        self._latest: PathSolver | None = None
        self._detours = Detours()
        self._least_length = 0  # that a tube is known to need
        self.shortfall = UNTRIED

    def value_at_target(self, regulator: Regulator) -> float:
        """Return V(1) at a regulator's target, under the declared uncertainty."""
        if self._value is None or self._value[0] is not regulator:
            steady = regulator.steady
            survey = self._survey(Task(0, self._resting(steady), steady, regulator, self._declared))
            self._value = regulator, survey.value(self._enclosures.model.settings.beta)
        return self._value[1]

    def value_along(self, attempt: Attempt) -> float:
        """Return V(1) under the declared uncertainty, measured from an attempt's own path."""
        solver, beta = attempt.solver, self._enclosures.model.settings.beta
        declared = self._declared(solver.path.stages)
        value = attempt.tube.under(declared).worst_cost(1, 1, beta, True)
        return value if math.isfinite(value) else 0.0

    def with_reference(self, task: Task, preview: Preview) -> Task:
        """Return a task that follows a reference, and no longer just its target."""
        start, w = task.start.centre, task.forecast(self._first_length).zonotopes.centre[0]
        steady = np.append(task.steady, w)
        anchor = np.concatenate([start, steady[len(start) :]])
        if self._warm and self._warm.feedback:
            anchor = self._warm.solver.path.points[-1]
        tracking = Tracking(self._stages, task.regulator, preview, start, steady, anchor)
        return task._replace(tracking=tracking)

    def detour(self, task: Task, attempt: Attempt, deadline: Deadline) -> Attempt | None:
        """Return an attempt along a cheaper way, if that of a certified plan is stuck."""
        best, bounds = attempt.solver, attempt.solver.bounds
        for solver in self._detours.guesses(task.step, best):
            assert bounds is not None
            if solver.solve(bounds, deadline) and solver.path.cost < _CHEAPER * best.path.cost:
                best = solver
        if best is attempt.solver:
            return None
        forecast = task.forecast(best.path.stages)
        return Attempt(
            best, attempt.feedback, forecast, self._enclosures, attempt.experience, deadline
        )

    def attempts(self, task: Task, deadline: Deadline) -> Iterator[Attempt]:
        """Yield attempts, the likeliest first, until the caller has a plan and calls `keep`."""
        self.shortfall, self._latest = UNTRIED, None
        survey, is_new = self._current_survey(task)
        stages, warm = self._first_length, self._warm
        if warm:
            steps = task.step - warm.step
            if warm.solver.problem.regulator is task.regulator:
                stages = tail_length.following(warm.solver, steps, self._least_length)
            else:
                stages = max(stages, warm.solver.path.stages)
            for feedback in self._warm_designs(task, warm, survey, is_new):
                solver = shifted(
                    nominal_problem(self._stages, task, stages, feedback), warm.solver, steps
                )
                if solver.path.is_finite:
                    # In case time runs out.
                    self._warm = _LastPath(task.step, solver, warm.feedback, warm.experience)
                    yield from self._offer(task, solver, feedback, deadline, warm.experience)

        yield from self._afresh(task, stages, survey, deadline)

    def keep(self, task: Task, attempt: Attempt) -> None:
        """Start the next trigger from an attempt that gave a plan, or that time cut short."""
        self._warm = _LastPath(task.step, attempt.solver, attempt.feedback, attempt.experience)

    def least_violation(self) -> Array:
        """Return the first input of the best path that was tried. It is not certified."""
        return self._first_input(self._latest)

    def unfinished(self, step: int) -> Array:
        """Return the same for a search that was cut short at this step, or NaN if none began."""
        warm = self._warm
        return self._first_input(warm.solver if warm and warm.step == step else None)

    def _first_input(self, solver: PathSolver | None) -> Array:
        states, inputs = self._layout.states, self._layout.inputs
        if solver is None or not solver.path.is_finite:
            return np.full((1, inputs), np.nan)
        applied = solver.path.points[:1, states : states + inputs]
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
        at_target = task._replace(start=self._resting(task.steady), tracking=None)
        problem = nominal_problem(self._stages, at_target, self._first_length)
        return Survey(problem, task.forecast(self._first_length), self._enclosures)

    def _resting(self, steady: Array) -> Start:
        return Start.around(steady[: self._layout.states], self._stages.noise)

    def _offer(
        self,
        task: Task,
        solver: PathSolver,
        feedback: Feedback,
        deadline: Deadline,
        experience: Experience,
    ) -> Iterator[Attempt]:
        forecast = task.forecast(solver.path.stages)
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
        problem, warm = nominal_problem(self._stages, task, stages), self._warm
        guesses = [shifted(problem, warm.solver, task.step - warm.step)] if warm else []
        guesses += cold_starts(problem)
        for lengthenings in range(_LENGTHENINGS + 1):
            if (nominal := self._nominal_solution(task, guesses, deadline)) is None:
                return
            if lengthenings:
                self._least_length = nominal.path.stages
            for feedback in survey.designs():
                solver = nominal.copy()
                if feedback.is_cautious:
                    problem = nominal_problem(self._stages, task, nominal.path.stages, feedback)
                    solver = shifted(problem, nominal)
                yield from self._offer(task, solver, feedback, deadline, Experience())
            if not self.shortfall.is_late:
                return
            guesses = self._lengthened(task, nominal)

    def _nominal_solution(
        self, task: Task, guesses: list[PathSolver], deadline: Deadline
    ) -> PathSolver | None:
        """Return the best solution from some guesses. Lengthen the tail while that helps."""
        best: PathSolver | None = None
        tried: list[tuple[int, float]] = []  # each length, and how far it was from rest
        while guesses:
            failures = []
            for solver in guesses:
                forecast, own = task.forecast(solver.path.stages), task.regulator.own
                attempt = Attempt(solver, own, forecast, self._enclosures, Experience(), deadline)
                self._warm = self._warm or _LastPath(task.step, solver)  # in case time runs out
                if not attempt.fit_nominal():
                    failures.append(attempt)
                elif best is None or solver.path.cost < _CHEAPER * best.path.cost:
                    best, self._warm = solver, _LastPath(task.step, solver)
            if best is not None:
                is_hurried = best in guesses and tail_length.is_hurried(best)
                guesses = self._lengthened(task, best) if is_hurried else []
                continue
            nearest = min(failures, key=lambda each: each.shortfall.motion)
            for attempt in failures if nearest.shortfall.motion == np.inf else [nearest]:
                self._note(attempt)
            tried.append((nearest.solver.path.stages, nearest.shortfall.motion))
            helps = len(tried) < 3 or tail_length.may_come_to_rest(tried[-3], tried[-1])
            is_late = any(each.shortfall.is_late for each in failures)
            guesses = self._lengthened(task, nearest.solver) if helps and is_late else []
        return best

    def _lengthened(self, task: Task, solver: PathSolver) -> list[PathSolver]:
        """Return the path with a longer tail as the only guess, or no guess if there is none."""
        stages = tail_length.longer(solver)
        return [shifted(nominal_problem(self._stages, task, stages), solver)] if stages else []
