"""One trigger: estimate, solve, and send a certified plan or fall back."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array, ArrayLike, frozen
from stampc_core.budget import Budget, Deadline, OutOfBudgetError
from stampc_core.control.advice import how_to_go_on, outside_limits
from stampc_core.control.fallback import Fallback
from stampc_core.control.guidance import Guidance
from stampc_core.control.history import History, Sample
from stampc_core.control.planning import Planning
from stampc_core.control.schedule import OUT_OF_TIME, Schedule, adapted_beta
from stampc_core.control.targets import Route, Targets
from stampc_core.control.workload import announce_workload
from stampc_core.decision import Decision, Status
from stampc_core.errors import InputError, TerminalError
from stampc_core.estimation.estimator import Estimator
from stampc_core.estimation.measurement_update import SampleCheck
from stampc_core.estimation.unwrapping import Transition, Unwrapping
from stampc_core.events import Progress
from stampc_core.numerics import translation
from stampc_core.problem.angles import shifted_bounds
from stampc_core.problem.augmentation import augmented
from stampc_core.problem.online import checked_online, online_vector
from stampc_core.problem.problem import (
    Problem,
    Setpoint,
    Terminal,
    is_measured,
    noise_bounds,
)
from stampc_core.problem.timing import can_carry, is_continuous, with_timed_readings
from stampc_core.problem.tracking import checked_trajectory
from stampc_core.references import Changes
from stampc_core.sets.polytope import Polytope
from stampc_core.tightening.observer import ObserverDesign, needs_observer
from stampc_core.verification.enclosures import Enclosures
from stampc_core.verification.gate import CertifiedPlan, ContradictionError
from stampc_core.verification.terminal import is_riccati_terminal, riccati_terminal
from stampc_core.verification.terminal_set import proved_ingredients

_WARM_UP = 8
_CANNOT_CARRY = (
    "stamped readings need a 'derivative' model that has no terminal set of its own, and no time "
    "constant below half of the period"
)


@dataclass(frozen=True, eq=False)
class _Action:
    """What to send: `interval` inputs that are due, and then the spares.

    Only `Controller._certified` gives an action a tube, and only an action with one is certified.
    """

    status: Status
    message: str
    inputs: Array | None = None
    interval: int = 0
    tube: Array | None = None
    plan: CertifiedPlan | None = None
    stage: int = 0


class Controller:
    """Self-triggered adaptive min-max MPC for one problem.

    Building it compiles the model, and proves the problem's own terminal set if it has one. Both
    are cached, and `progress` is told of them.

    Args:
        stamped: Whether `step` may be given the `ages` of its readings.

    Raises:
        InputError: If it is to be `stamped`, and the model cannot carry a reading to its step.
        TerminalError: If that set is refuted, or if the plant can neither be stabilised nor
            rest at its target.
    """

    def __init__(
        self, problem: Problem, progress: Progress | None = None, *, stamped: bool = False
    ) -> None:
        self.problem, self._progress = problem, progress
        if stamped and not can_carry(problem):
            raise InputError(_CANNOT_CARRY)
        problem = self._timed = with_timed_readings(problem) if stamped else problem
        announce_workload(problem, progress)
        translation.prepare(progress)
        self._model = model = augmented(problem)
        own = proved_ingredients(model, progress) if model.terminal and not model.outputs else None
        if own and is_riccati_terminal(model, own.terminal):
            own = None  # pasting what `stampc check` prints changes no decision
        self._targets = Targets(problem, has_terminal_set=own is not None)
        self._guidance = Guidance(problem, self._targets)
        home, observer = self._targets.regulator, None
        if own is None and home and needs_observer(problem, home):
            observer = ObserverDesign(problem, home)
        ending = self._targets.ending
        enclosures = Enclosures(problem, progress, own is not None, ending, observer is not None)
        self._estimator = Estimator(problem, enclosures.open_loop, filters=own is None)
        self._unwrapping = Unwrapping(problem, self._estimator)
        self._has_angles = any(state.angle for state in problem.states)
        self._planning = Planning(
            enclosures, own, self._estimator, self._targets, progress, observer
        )
        self._diameter = self._estimator.whole.diameter()
        self._noise = noise_bounds(problem)
        self._measured = is_measured(problem)
        self.reset()
        # Load the solver's code and bind the buffers now, so the first trigger is like any other.
        self.step(problem.setpoint.state, budget=Budget(checkpoints=_WARM_UP))
        self.reset()

    def reset(self) -> None:
        """Start afresh, as a new controller would, with the problem's own target and reference."""
        self._history, self._fallback = History(self._timed), Fallback()
        self._estimator.restart(self._estimator.drift_box())
        self._targets.reset()
        self._planning.reset()
        self._guidance.follow(self.problem.reference)
        self._online = dict(self.problem.online)
        self._changed: tuple[str, ...] = ()  # online values that no plan has been proved with
        self._in_force: tuple[_Action, Array] | None = None
        self._deadline: Deadline | None = None

    @property
    def terminal(self) -> Terminal:
        """A proved terminal set about the problem's own target.

        That is the problem's own, or else one from the Riccati cost, which no plan needs.

        Raises:
            TerminalError: If the problem has none, and none is proved.
        """
        if is_continuous(self.problem) or not self._measured.all():
            raise TerminalError(
                "a terminal set covers neither states that are not measured nor what happens "
                "within a step. The plans of this problem need none"
            )
        return self._model.terminal or riccati_terminal(self._model, self._progress)

    @property
    def target(self) -> Setpoint:
        """The target in force, with its steady input at the centre of the declared parameters."""
        return self._targets.route.target

    def set_target(self, target: Mapping[str, float]) -> None:
        """Regulate to new values of the named states, however far away.

        This ends a reference that rests on any of those states.

        Raises:
            TargetError: If it cannot be held. The old target then stays.
        """
        self.follow(self.route(target))

    def route(self, target: Mapping[str, float]) -> Route:
        """Check and prepare a target. This changes nothing, so another thread may call it."""
        return self._targets.prepared(target)

    def follow(self, route: Route) -> None:
        """Head for a target that `route` has prepared.

        Raises:
            TargetError: If the route was made for other equations, limits or uncertainty.
        """
        self._targets.follow(route)
        self._guidance.on_target(route.names)

    def set_reference(self, times: ArrayLike, values: Mapping[str, ArrayLike]) -> None:
        """Follow points, in place of any earlier reference, and then hold the last.

        The points are joined by straight lines, and followed as well as the limits allow. With no
        times and no values there is no reference any more.

        Args:
            times: In seconds from the next sample.
            values: A value at each time, for states and for definitions under `cost.outputs`.
                What is not listed is measured from its target.

        Raises:
            InputError: If the points are malformed. The old reference then stays.
        """
        self.apply(Changes(reference=checked_trajectory(self.problem, times, values)))

    def stop(self) -> None:
        """Drop the reference, brake, and take the place where the plant comes to rest as target."""
        self.apply(Changes(stop=True))

    @property
    def online(self) -> dict[str, float]:
        """The online values with which the next plan will be made."""
        return dict(self._online)

    def set_online(self, values: Mapping[str, float]) -> None:
        """Change online values from the next sample on. Take that sample as soon as you can.

        Raises:
            InputError: If a name is unknown or a value is not finite. None is then changed.
        """
        self.apply(Changes(online=checked_online(self.problem, values)))

    def apply(self, changes: Changes) -> None:
        """Take up changes that have been checked. This is for the link, and is not public API."""
        if changes.replaces_reference and self._guidance.refusal:
            raise InputError(self._guidance.refusal)
        if changes.stop:
            self._guidance.stop()
        elif changes.file_time is not None:
            self._guidance.follow(self.problem.reference, changes.file_time)
        elif changes.reference is not None:
            self._guidance.follow(changes.reference)
        new = (name for name, value in changes.online.items() if value != self._online[name])
        self._changed = tuple(dict.fromkeys([*self._changed, *new]))
        self._online |= changes.online

    @property
    def guidance(self) -> Guidance:
        """The reference or stop in force. This is for the link, and is not public API."""
        return self._guidance

    def planned_tube(self) -> Array:
        """Return the proved bounds on the states that follow the last sample, (steps, states, 2).

        They cover the whole plan in force, to the end of its tail, and hold if the plant is left to
        that plan. There are no rows if the last decision was not certified.
        """
        states = len(self.problem.states)
        if self._in_force is None or (plan := self._in_force[0].plan) is None:
            return np.empty((0, states, 2))
        action, shift = self._in_force
        bounds = plan.bounds(action.stage, max(plan.policy.stages - action.stage, 1))[:, :states]
        return shifted_bounds(bounds, -shift)

    def step(
        self,
        state: ArrayLike,
        applied: ArrayLike | None = None,
        committed: ArrayLike | None = None,
        budget: Budget | None = None,
        drift_bounds: ArrayLike | None = None,
        *,
        every_value: bool = False,
        ages: ArrayLike | None = None,
    ) -> Decision:
        """Take a sample, and decide the inputs until the next one.

        Args:
            state: A reading for each state. An angle may be given in any turn. The entries of
                states that are not measured are ignored, and may be NaN.
            applied: What the plant really got since the previous sample, one row a step, with NaN
                where that is not known. By default, the previous decision's `inputs`.
                At the first call, an input's `rate` counts from its last row, or else from the
                steady input.
            committed: What acts during the `delay_steps` before the new plan starts. By default,
                the rest of the previous decision, and at first the steady input.
            budget: A limit on the work. By default, the problem's `time_budget`.
            drift_bounds: A (min, max) for each variable of the drift, or for each parameter's
                change in one step. It holds from this step until the next call. As that call may
                come a step later, the proof allows for the problem's own drift from then on too.
            every_value: Solve for every interval, not only for those that the choice needs.
            ages: The seconds by which the readings were taken before this step, for all or for
                each. They may be up to a period either way, and need a `stamped` controller.

        Raises:
            InputError: If an argument is malformed. The controller is then unchanged.
        """
        settings = self.problem.settings
        deadline = Deadline(budget or Budget(seconds=settings.time_budget), self._deadline)
        sample = given = self._history.read(state, applied, committed, ages)
        drift = self._estimator.drift_box(drift_bounds)
        self._deadline = deadline

        with np.errstate(all="ignore"):  # a trial policy may overflow, and is then turned down
            last, doubt, states = self._history.last, None, self._estimator.states
            transition = Transition(last.state, given.applied, given.predicted) if last else None
            if self._has_angles:
                shift, doubt = self._unwrapping.shift(given.state, transition)
                sample = given.shifted(shift)
            check, turns = self._estimate(sample, drift, doubt), sample.state - given.state
            if states.estimate:
                sample = sample.estimated(states.estimate, self._measured)
            self._planning.preview = self._guidance.advance(sample)
            self._planning.is_braking = self._guidance.is_stopping
            self._planning.online = online_vector(self._online)
            self._targets.learn(self._estimator.sets[0])
            if self._has_angles:
                self._targets.choose_turn(sample.state)
            beta = adapted_beta(settings, self._diameter, self._estimator.sets[0].diameter())
            breach = _joined(check.violation, self._outside_limits(sample))
            if breach:
                advice = self._unwrapping.advice(given.state, sample.state, transition)
                breach = _joined(breach, *advice)
            action, values = self._act(sample, breach, beta, deadline, every_value)
        is_stop = action.status is Status.STOPPED
        hint = how_to_go_on(self.problem, bool(breach), last is None) if is_stop else ""
        message = _joined(action.message, hint, check.unchecked, self._guidance.note)
        self._in_force = action, turns
        self._changed = () if action.plan else self._changed
        decision = self._decide(sample, action, message, beta, values, deadline)
        if not self._has_angles:
            return decision
        return _in_turn_of(np.where(self._measured, given.state, sample.state), shift, decision)

    def _estimate(self, sample: Sample, drift: Polytope, doubt: SampleCheck | None) -> SampleCheck:
        """Take in what happened since the last sample."""
        estimator, last = self._estimator, self._history.last
        if last is None:
            check = estimator.begin(sample.readings, drift)
            return doubt or check
        self._fallback.update(sample)
        if doubt or not estimator.allowed_for(drift):
            self._fallback.clear()
        interval = last.state, sample.applied, sample.readings
        return estimator.update(*interval, drift, sample.predicted, doubt)

    def _outside_limits(self, sample: Sample) -> str:
        if estimate := self._estimator.states.estimate:
            return outside_limits(self.problem, estimate.state.lower, estimate.state.upper)
        return outside_limits(self.problem, sample.state - self._noise, sample.state + self._noise)

    def _act(
        self, sample: Sample, breach: str, beta: float, deadline: Deadline, every_value: bool
    ) -> tuple[_Action, Array]:
        """Take a new plan, or else the fallback, or else follow `on_violation`.

        `breach` says which assumption has broken, if any. Also returns `Decision.values`.
        """
        settings = self.problem.settings
        no_values = np.full(settings.max_interval, np.nan)
        if breach:
            self._fallback.clear()
        if (breach and settings.on_violation == "stop") or np.isnan(sample.remembered).any():
            unknown = "the last input is not known, so its rate limit cannot be kept"
            return self._stop(breach or unknown), no_values

        # Against the clock the fallback comes first, unless the last trigger found none either.
        ready, was_certified = None, self._in_force is None or self._in_force[0].plan is not None
        if deadline.is_timed and was_certified and not breach:
            with contextlib.suppress(ContradictionError):  # it counts only if this is needed
                ready = self._fall_back(sample)

        if deadline.is_spent():  # setting up a solve would only delay the fallback
            schedule = Schedule(None, 0, no_values, OUT_OF_TIME)
        else:
            is_covered = sample.predicted is not None and not (breach or self._changed)
            schedule = self._planning.schedule(sample, beta, deadline, every_value, is_covered)
        note = ""
        try:
            action = self._new_plan(sample, schedule, breach)
            if action is None and not breach:
                action, self._fallback = ready or self._fall_back(sample)
                note = self._fallback.note
                action = action and replace(action, message=action.message + schedule.reason)
        except ContradictionError as error:
            self._fallback.clear()
            breach = _joined(breach, str(error))
            action = self._stop(breach) if settings.on_violation == "stop" else None
        if action is None and self._changed:
            names = " and ".join(f"{name} = {self._online[name]:g}" for name in self._changed)
            breach = _joined(breach, f"no safe plan is known after the change to {names}")
        if action is None:
            action = self._uncertified(
                sample, _joined(breach, note), schedule.reason, beta, deadline
            )
        return action, schedule.values

    def _new_plan(self, sample: Sample, schedule: Schedule, breach: str) -> _Action | None:
        if schedule.plan is None:
            return None
        message = breach or schedule.reason
        status = Status.VIOLATION if breach else Status.SUBOPTIMAL if message else Status.OPTIMAL
        message = _joined(message, schedule.proviso)
        due = schedule.plan.inputs(0, sample.augmented_state, sample.feed)
        if due is None:
            raise ContradictionError("the plan was not proved for this sample")
        action = self._certified(sample, schedule.plan, 0, due, schedule.interval, status, message)
        self._fallback.remember(schedule.plan, sample, due)
        return action

    def _fall_back(self, sample: Sample) -> tuple[_Action | None, Fallback]:
        """Return what to send for want of a new plan, and the backups if that is sent.

        This changes nothing. The action's message is to be completed with a reason.
        """
        fallback, online = self._fallback.copy(), self._planning.online
        resumed = fallback.resume(sample, online)
        if resumed is None and (law := self._planning.law(sample)):
            fallback.remember(law, sample, law.inputs(0, sample.augmented_state, sample.feed))
            resumed = fallback.resume(sample, online)
        if resumed is None:
            return None, fallback
        due, message = (resumed.plan, resumed.stage, resumed.inputs), f"{resumed.name} applies"
        return self._certified(sample, *due, 1, Status.FALLBACK, f"{message}, since "), fallback

    def _certified(
        self,
        sample: Sample,
        plan: CertifiedPlan,
        stage: int,
        inputs: Array,
        interval: int,
        status: Status,
        message: str,
    ) -> _Action:
        """Send the `inputs` that a plan gave for a stage. Raises ContradictionError."""
        inputs = inputs[: interval + self.problem.settings.spare_steps]
        played = np.concatenate([sample.committed, inputs])
        start = self._estimator.states.since(sample.state)
        tube = plan.tube(stage, start, played, self._estimator.sets)
        return _Action(status, message, inputs, interval, tube, plan, stage)

    def _uncertified(
        self, sample: Sample, breach: str, reason: str, beta: float, deadline: Deadline
    ) -> _Action:
        """Say why there is no plan, and steer by least violation if the user wants that."""
        out_of_time = self._stop(_joined(breach, f"there is no fallback, and {reason}"))
        steers = self.problem.settings.on_violation == "steer"
        if deadline.cutoff is not None:
            # Proofs are slow to fail, and a plant that is being steered cannot wait for them.
            was_steered = self._in_force and self._in_force[0].status is Status.VIOLATION
            inputs = self._planning.unfinished(sample)
            if steers and (breach or was_steered) and np.isfinite(inputs).all():
                return _Action(Status.VIOLATION, out_of_time.message, inputs, 1)
            return out_of_time
        try:
            inputs, diagnosis = self._planning.least_violation(sample, beta, deadline)
        except OutOfBudgetError:
            return out_of_time
        message = _joined(breach, diagnosis or reason)
        if not steers or not np.isfinite(inputs).all():
            return self._stop(message)
        return _Action(Status.VIOLATION, message, inputs, 1)

    @staticmethod
    def _stop(message: str) -> _Action:
        return _Action(Status.STOPPED, message)

    def _decide(
        self,
        sample: Sample,
        action: _Action,
        message: str,
        beta: float,
        values: Array,
        deadline: Deadline,
    ) -> Decision:
        states, present = len(sample.state), self._estimator.sets[0]
        no_inputs = np.empty((0, len(self.problem.inputs)))
        inputs = frozen(no_inputs if action.inputs is None else action.inputs)
        self._history.record(sample, inputs, action.interval, action.tube)
        return Decision(
            step=sample.step,
            state=sample.state,
            inputs=inputs[: action.interval],
            spare_inputs=inputs[action.interval :],
            committed=sample.committed,
            status=action.status,
            certified=action.tube is not None,
            message=message,
            beta=beta,
            values=values,
            parameter_bounds=np.array([present.lower, present.upper]).T,
            tube=np.empty((0, states, 2)) if action.tube is None else action.tube.copy(),
            target=self._targets.setpoint.state,
            seconds=deadline.elapsed,
            cutoff=deadline.cutoff,
        )


def _in_turn_of(given: Array, shift: Array, decision: Decision) -> Decision:
    """Take the turns that were added to the caller's sample out of a decision again."""
    tube, target = shifted_bounds(decision.tube, -shift), frozen(decision.target - shift)
    return replace(decision, state=frozen(given), tube=tube, target=target)


def _joined(*messages: str) -> str:
    return "; ".join(filter(None, messages))
