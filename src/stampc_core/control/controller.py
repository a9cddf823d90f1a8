"""One trigger: estimate, solve, schedule."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stampc_core.arrays import Array, ArrayLike
from stampc_core.budget import Budget, Deadline, OutOfBudgetError
from stampc_core.control.fallback import Fallback
from stampc_core.control.governor import ReferenceGovernor, Route
from stampc_core.control.history import History, Sample
from stampc_core.control.interval import Schedule, Scheduler, adapted_beta
from stampc_core.decision import Decision, Status
from stampc_core.estimation.estimator import Estimator
from stampc_core.events import Progress
from stampc_core.minmax.goal import TerminalIngredients
from stampc_core.minmax.planner import Planner
from stampc_core.minmax.workspace import Workspace
from stampc_core.numerics.codegen import compiled
from stampc_core.prediction.tube import tube_function
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.problem.augmentation import augmented
from stampc_core.problem.problem import Problem, Setpoint, Terminal, ranges
from stampc_core.problem.uncertainty import disturbance_set
from stampc_core.verification.terminal import with_proved_terminal

_WARM_UP = 8


@dataclass(frozen=True, eq=False)
class _Action:
    """The inputs to send, of which `interval` are due and the rest are spare."""

    status: Status
    goal: TerminalIngredients
    message: str = ""
    inputs: Array = field(default_factory=lambda: np.empty(0))
    interval: int = 0
    certified: bool = False


class Controller:
    """Self-triggered adaptive min-max MPC for one problem.

    Building it proves or designs the terminal set and compiles the model. Both are cached, and
    `progress` hears of them.

    Raises:
        TerminalError: If the terminal set is refuted, or none is found.
    """

    def __init__(self, problem: Problem, progress: Progress | None = None) -> None:
        self.problem, self._progress = problem, progress
        settings, solved = problem.settings, augmented(problem)
        self._home = TerminalIngredients(with_proved_terminal(solved, progress))
        workspace = Workspace(self._home, progress)
        self._planner = Planner(workspace)
        # The estimator and the reported tube are about the true plant, over the delay as well.
        longer = replace(settings, horizon=settings.horizon + settings.delay_steps)
        true = replace(problem, settings=longer)
        tube = workspace.tube if solved is problem else compiled([tube_function(true)], progress)[0]
        self._estimator = Estimator(true, tube)
        self._diameter = self._estimator.whole.diameter()
        self._disturbances = disturbance_set(solved)
        self._limits = ranges(problem.states)
        self._narrowed = ranges(solved.states[: len(problem.states)])
        self.reset()
        # Load the QP solver and bind the buffers now, so that the first trigger is like any other.
        self.step(problem.setpoint.state, budget=Budget(checkpoints=_WARM_UP))
        self.reset()

    def reset(self) -> None:
        """Start afresh, as a new controller would, with the problem's own target."""
        self._history, self._fallback = History(self.problem), Fallback()
        self._estimator.restart(self._estimator.drift_box())
        self._planner.reset()
        self._deadline: Deadline | None = None
        self._governor = ReferenceGovernor(self.problem, self._home, self._progress)

    @property
    def terminal(self) -> Terminal:
        """The proved terminal set about the problem's own target, as given or as designed."""
        return self._home.terminal

    @property
    def target(self) -> Setpoint:
        """The target in force, with its steady input."""
        return self._governor.target

    def set_target(self, target: Mapping[str, float]) -> None:
        """Regulate to new values of the named states. A far target is approached in stages.

        Raises:
            TargetError: If it cannot be held or reached. The old target then stays.
        """
        self.follow(self.route(target))

    def route(self, target: Mapping[str, float]) -> Route:
        """Do the slow half of `set_target`. It changes nothing, so another thread may call it."""
        return self._governor.route(target)

    def follow(self, route: Route) -> None:
        """Do the instant half of `set_target`."""
        self._governor.follow(route)

    def step(
        self,
        state: ArrayLike,
        applied: ArrayLike | None = None,
        committed: ArrayLike | None = None,
        budget: Budget | None = None,
        drift_bounds: ArrayLike | None = None,
        *,
        every_value: bool = False,
    ) -> Decision:
        """Take a sample, and decide the inputs until the next one.

        Args:
            state: The measured state.
            applied: What the plant really got since the previous sample, one row a step, with NaN
                where that is not known. By default, the previous decision's `inputs`.
            committed: What acts during the `delay_steps` before the new plan starts. By default,
                the rest of the previous decision, and at first the steady input.
            budget: A limit on the work. By default, the problem's `time_budget`.
            drift_bounds: A (min, max) for each variable of the drift, or for each parameter's
                change in one step. It holds from this step until the next call.
            every_value: Solve for every interval, not only for those that the choice needs.

        Raises:
            InputError: If an argument is malformed. The controller is then unchanged.
        """
        settings = self.problem.settings
        deadline = self._deadline = Deadline(
            budget or Budget(seconds=settings.time_budget), self._deadline
        )
        sample = self._history.read(state, applied, committed)
        breach = self._estimate(sample, drift_bounds) or self._outside_limits(sample)
        beta = adapted_beta(settings, self._diameter, self._estimator.sets[0].diameter())

        schedule = Schedule(None, np.full(settings.max_interval, np.nan))
        if breach:
            self._fallback.clear()
        if (breach and settings.on_violation == "stop") or np.isnan(sample.remembered).any():
            unknown = "the last input is not known, so its rate limit cannot be kept"
            action = _Action(Status.STOPPED, self._governor.goal, breach or unknown)
        else:
            with np.errstate(all="ignore"):  # a trial law may overflow, and is then turned down
                schedule = self._schedule(sample, beta, deadline, every_value)
                action = self._act(sample, schedule, beta, deadline, breach)
        return self._decide(sample, action, beta, schedule.values, deadline)

    def _estimate(self, sample: Sample, drift_bounds: ArrayLike | None) -> str:
        """Take in what happened since the last sample. Returns how the model broke, if it did."""
        estimator, last = self._estimator, self._history.last
        deltas = estimator.drift_box(drift_bounds)
        if last is None:
            estimator.restart(deltas)
            return ""
        self._governor.confirm(sample.taken_up)
        self._fallback.update(sample)
        if not deltas.within(estimator.deltas):
            self._fallback.clear()
        return estimator.update(last.state, sample.applied, sample.state, deltas)

    def _outside_limits(self, sample: Sample) -> str:
        lower, upper = self._narrowed
        gaps = np.maximum(lower - sample.state, sample.state - upper)
        index = int(gaps.argmax())
        if gaps[index] <= 0:
            return ""
        state, value = self.problem.states[index], sample.state[index]
        limit = f"<= {state.max:g}" if value > upper[index] else f">= {state.min:g}"
        amount = f"{gaps[index]:.4g} {state.unit}".strip()
        verb = "may fail, given its noise," if state.noise else "fails"
        return f"{state.name} {limit} {verb} by {amount} at the sample"

    def _schedule(
        self, sample: Sample, beta: float, deadline: Deadline, every_value: bool
    ) -> Schedule:
        """Plan for a waypoint as far on as can be proved, and choose the interval."""
        settings, planner = self.problem.settings, self._planner
        uncertainty = Uncertainty(self._estimator.sets[: settings.horizon], self._disturbances)
        for goal, optional in self._governor.candidates(sample.augmented_state):
            planner.pose(goal, sample.augmented_state, uncertainty)
            schedule = Scheduler(planner, settings, beta, deadline, optional).schedule(every_value)
            if schedule.plan:
                self._governor.arrive(goal)
            if schedule.plan or deadline.cutoff is not None:
                return schedule
        if not self._fallback.is_used and self._governor.set_out(sample.state):
            return self._schedule(sample, beta, deadline, every_value)
        return schedule

    def _act(
        self, sample: Sample, schedule: Schedule, beta: float, deadline: Deadline, breach: str
    ) -> _Action:
        """Take the new plan, or else the fallback, or else follow `on_violation`."""
        if plan := schedule.plan:
            self._fallback.remember(plan, sample)
            message = breach or schedule.reason
            status = (
                Status.VIOLATION if breach else Status.SUBOPTIMAL if message else Status.OPTIMAL
            )
            return _Action(status, plan.goal, message, plan.open_loop_inputs, plan.interval, True)
        goals = (goal for goal, _ in self._governor.candidates(sample.augmented_state))
        if not breach and (fallback := self._fallback.inputs(sample, goals)):
            inputs, goal, source = fallback
            self._governor.arrive(goal)
            message = f"{source} applies, since {schedule.reason}"
            return _Action(Status.FALLBACK, goal, message, inputs, 1, True)
        try:
            inputs, goal, reason = self._planner.least_violation(beta, deadline)
        except OutOfBudgetError:
            message = f"there is no fallback, and {schedule.reason}"
            return _Action(
                Status.STOPPED, self._governor.goal, "; ".join(filter(None, [breach, message]))
            )
        message = "; ".join(filter(None, [breach, reason]))
        if self.problem.settings.on_violation == "stop" or not np.isfinite(inputs).all():
            return _Action(Status.STOPPED, self._governor.goal, message)
        return _Action(Status.VIOLATION, goal, message, inputs, 1)

    def _decide(
        self, sample: Sample, action: _Action, beta: float, values: Array, deadline: Deadline
    ) -> Decision:
        problem, sets = self.problem, self._estimator.sets
        inputs = action.inputs.reshape(-1, len(problem.inputs))
        inputs = inputs[: action.interval + problem.settings.spare_steps].copy()
        inputs.flags.writeable = False
        tube = np.empty((0, len(sample.state), 2))
        if action.certified:
            played = np.concatenate([sample.committed, inputs])
            tube = self._estimator.open_loop.enclose(sample.state, played, sets)
            # The certificate has proved the limits, by splitting where this enclosure is too wide.
            np.fmax(tube[1:, :, 0], self._limits[0], out=tube[1:, :, 0])
            np.fmin(tube[1:, :, 1], self._limits[1], out=tube[1:, :, 1])
        self._history.record(sample, inputs[: action.interval])
        return Decision(
            step=sample.step,
            state=sample.state,
            inputs=inputs[: action.interval],
            spare_inputs=inputs[action.interval :],
            committed=sample.committed,
            status=action.status,
            certified=action.certified,
            message=action.message,
            beta=beta,
            values=values,
            parameter_bounds=np.array([sets[0].lower, sets[0].upper]).T,
            tube=tube,
            target=action.goal.reference.setpoint.state[: len(sample.state)],
            seconds=deadline.elapsed,
            cutoff=deadline.cutoff,
        )
