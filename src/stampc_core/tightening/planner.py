"""Which attempts to make at a trigger, starting from what worked at the last one."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.events import Progress
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.tube import BLOCK
from stampc_core.problem.problem import ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.tightening.attempt import Attempt, Experience, Shortfall
from stampc_core.tightening.back_off import row_sizes
from stampc_core.tightening.linear_tube import LinearTube
from stampc_core.tightening.nominal import NominalProblem
from stampc_core.tightening.regulator import Regulator
from stampc_core.tightening.sqp import PathSolver
from stampc_core.tightening.stages import Stages
from stampc_core.verification.enclosures import Enclosures

_SHORTEST_TAIL, _LONGEST_TAIL = 12, 400
_MODEST = 0.3  # of the room to a limit, which a feedback's tube may take up at the target


@dataclass(frozen=True, eq=False)
class Task:
    """What one trigger plans for.

    Attributes:
        start: The augmented state at the sample of `step`.
        steady: The augmented (x, u) that the cost is measured from.
        parameters: The nominal ones.
        forecast: Gives the uncertainty for a plan of so many stages.
    """

    step: int
    start: Array
    steady: Array
    regulator: Regulator
    parameters: Array
    forecast: Callable[[int], Forecast]


@dataclass(frozen=True, eq=False)
class Survey:
    """What the declared uncertainty does at a target.

    Attributes:
        designs: The regulator's feedbacks by number, the most promising first.
        value: V(1) there.
    """

    designs: tuple[int, ...]
    value: float


@dataclass(frozen=True, eq=False)
class _LastPath:
    step: int
    solver: PathSolver
    design: int
    experience: Experience


class TailPlanner:
    """Proposes attempts for one model. Only its warm start affects later triggers.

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
        self._nominal = nominal_uncertainty(enclosures.model)
        self._surveys = weakref.WeakKeyDictionary[Regulator, Survey]()
        self.reset()

    def reset(self) -> None:
        """Forget the warm start."""
        self._warm: _LastPath | None = None
        self._latest: PathSolver | None = None
        self.shortfall = Shortfall(-3, "")

    def survey(self, regulator: Regulator) -> Survey:
        """Return the survey of a regulator's target, which is made once."""
        if regulator not in self._surveys:
            self._surveys[regulator] = self._surveyed(regulator)
        return self._surveys[regulator]

    def attempts(self, task: Task, deadline: Deadline) -> Iterator[Attempt]:
        """Yield attempts, the likeliest first, until the caller has a plan and calls `keep`."""
        designs, warm = self.survey(task.regulator).designs, self._warm
        stages = len(warm.solver.path.points) - 1 if warm else self._with_tail(self._layout.horizon)
        self.shortfall = Shortfall(-3, "")
        if warm and (shifted := self._shifted(task, warm, stages)).path.is_finite:
            self._warm = replace(warm, step=task.step, solver=shifted)  # in case time runs out
            yield from self._offer(
                self._attempt(task, shifted, warm.design, deadline, warm.experience)
            )

        longer = True
        while longer:
            solver, longer = self._nominal_solution(task, stages, deadline)
            for design in designs if solver else ():
                assert solver is not None
                yield from self._offer(self._attempt(task, solver.copy(), design, deadline))
            longer &= stages - self._layout.horizon < _LONGEST_TAIL / 2
            if (solver and self.shortfall.progress != 1) or (
                solver and stages > 4 * self._layout.horizon + 2 * _SHORTEST_TAIL
            ):
                return
            stages = self._with_tail(2 * (stages - self._layout.horizon))

    def keep(self, task: Task, attempt: Attempt) -> None:
        """Start the next trigger from an attempt that gave a plan."""
        design = task.regulator.feedbacks.index(attempt.feedback)
        self._warm = _LastPath(task.step, attempt.solver, design, attempt.experience)

    def least_violation(self) -> Array:
        """Return the first input of the last path that was tried. It is not certified."""
        states, inputs = self._layout.states, self._layout.inputs
        if self._latest is None or not self._latest.path.is_finite:
            return np.full((1, inputs), np.nan)
        applied = self._latest.path.points[:1, states : states + inputs]
        return np.asarray(applied.clip(*ranges(self._enclosures.model.inputs)))

    def law(self, task: Task) -> Policy:
        """Return the policy that is just the linear law at the target."""
        design = self._warm.design if self._warm else self.survey(task.regulator).designs[0]
        return Policy.of_law(self._at_rest(task, design).policy(0).law)

    def _offer(self, attempt: Attempt) -> Iterator[Attempt]:
        self._latest = attempt.solver
        yield attempt
        self._note(attempt)

    def _note(self, attempt: Attempt) -> None:
        self.shortfall = max(attempt.shortfall, self.shortfall, key=lambda each: each.progress)

    def _nominal_solution(
        self, task: Task, stages: int, deadline: Deadline
    ) -> tuple[PathSolver | None, bool]:
        """Solve from several guesses. Return the best, and whether a longer tail may help."""
        warm, best, longer = self._warm, None, False
        designs = self.survey(task.regulator).designs
        for solver in self._guesses(task, stages):
            attempt = self._attempt(task, solver, 0, deadline)
            if best is None and (warm is None or warm.solver.problem.start is not task.start):
                self._warm = _LastPath(task.step, solver, designs[0], Experience())
            if not (solver.path.is_finite and attempt.fit_nominal()):
                if attempt.shortfall.progress >= self.shortfall.progress:
                    self._latest = solver
                self._note(attempt)
                longer |= attempt.shortfall.progress == -1
            elif best is None or solver.path.cost < 0.99 * best.path.cost:
                best, self._warm = solver, _LastPath(task.step, solver, designs[0], Experience())
        return best, longer or best is not None

    def _guesses(self, task: Task, stages: int) -> Iterator[PathSolver]:
        """Yield the last path, staying at the start, and the straight way to the target."""
        if self._warm:
            yield self._shifted(task, self._warm, stages)
        problem, states = self._problem(task, stages), self._layout.states
        here = np.concatenate([task.start, task.steady[states:]])
        shares = np.minimum(np.arange(stages + 1) / self._layout.horizon, 1)[:, None]
        for way in (0 * shares, shares):
            points = here + way * (task.steady - here)
            yield PathSolver(problem, problem.path(points, points[-1, :states]))

    def _shifted(self, task: Task, warm: _LastPath, stages: int) -> PathSolver:
        problem, old = self._problem(task, stages), warm.solver
        last = len(old.path.points) - 1
        rows = np.minimum(np.arange(stages + 1) + task.step - warm.step, last)
        path = problem.path(old.path.points[rows], old.path.points[last, : self._layout.states])
        return PathSolver(problem, path, old.active[rows] & (rows < last)[:, None])

    def _attempt(
        self,
        task: Task,
        solver: PathSolver,
        design: int,
        deadline: Deadline,
        experience: Experience | None = None,
    ) -> Attempt:
        forecast, feedback = (
            task.forecast(len(solver.path.points) - 1),
            task.regulator.feedbacks[design],
        )
        return Attempt(
            solver, feedback, forecast, self._enclosures, experience or Experience(), deadline
        )

    def _problem(self, task: Task, stages: int) -> NominalProblem:
        w = np.tile(np.concatenate([task.parameters, self._nominal[1]]), (stages + 1, 1))
        return NominalProblem(self._stages, task.regulator, task.steady, task.start, w)

    def _with_tail(self, tail: int) -> int:
        """Return the number of stages with a tail of at least this length, in whole blocks."""
        return -(-(self._layout.horizon + max(tail, _SHORTEST_TAIL)) // BLOCK) * BLOCK

    def _at_rest(self, task: Task, design: int) -> LinearTube:
        """Return the tube about the path that stays at the target."""
        stages, state = self._with_tail(self._layout.horizon), task.steady[: self._layout.states]
        problem = self._problem(replace(task, start=state), stages)
        path = problem.path(np.tile(task.steady, (stages + 1, 1)), state)
        return LinearTube(problem, path, task.regulator.feedbacks[design], task.forecast(stages))

    def _surveyed(self, regulator: Regulator) -> Survey:
        steady, limits = regulator.steady, self._enclosures.limits
        task = Task(0, steady, steady, regulator, self._nominal[0], self._declared)
        tubes = [self._at_rest(task, design) for design in range(len(regulator.feedbacks))]
        rows = tubes[0].path.rows[-1, : len(limits.lower)]
        # A plan can rest a little way from a target that is on a limit.
        least = (
            0.2 * row_sizes(self._problem(task, self._layout.horizon), tubes[0].path)[: len(rows)]
        )
        room = np.maximum(np.minimum(limits.upper - rows, rows - limits.lower), least)
        usages = [np.nan_to_num(tube.widths(1) / room, nan=np.inf).max() for tube in tubes]
        designs = sorted(range(len(tubes)), key=lambda each: max(round(usages[each], 3), _MODEST))
        value = tubes[designs[0]].worst_cost(1, 1, self._enclosures.model.settings.beta)
        return Survey(tuple(designs), value)
