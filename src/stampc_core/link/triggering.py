"""The controller's end of the link: when to sample, and what to send."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.decision import Decision, Status
from stampc_core.link.actuation import Receipt
from stampc_core.link.playback import HISTORY, ActuatorReport, Plan
from stampc_core.link.retargeting import Retargeting, Target
from stampc_core.problem.augmentation import has_rate_limit
from stampc_core.problem.digest import problem_digest
from stampc_core.problem.problem import Problem, Setpoint, initial_ranges, is_measured
from stampc_core.references import Changes

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller


@dataclass(frozen=True, eq=False)
class Trigger:
    """One trigger, with all that it takes to repeat it.

    Attributes:
        step: The step of the sample on the time grid.
        reset: Whether the controller first forgot the run so far.
        route_to: The wanted target that this trigger took up, if any.
        follow_route: Whether the controller was first given a route: that to `route_to`, or after
            a reset the one that it had before. With no `route_to` at its first trigger, it took
            over a run whose target is `target`.
        applied: The inputs since the previous sample. At a first sample, the one before it.
        target: The target in force.
        changes: What else the controller was told, after any target.
        reference: The reference at the sample, by name. It is empty if there is none.
        is_moving: Whether that has yet to come to its last value, or the plant is being braked.
        ages: Those of the sample's readings, if the controller is stamped.
    """

    step: int
    reset: bool
    route_to: Target | None
    follow_route: bool
    applied: Array
    decision: Decision
    target: Setpoint
    plan: Plan
    changes: Changes = field(default_factory=Changes)
    reference: Mapping[str, float] = field(default_factory=dict)
    is_moving: bool = False
    ages: Array | None = None

    @property
    def plan_id(self) -> int:
        """The id of the plan that was sent."""
        return self.plan.id

    @property
    def halts(self) -> bool:
        """Whether the controller stopped for good, and not merely for lack of time."""
        return self.decision.status is Status.STOPPED and self.decision.cutoff is None


def plan_of(
    decision: Decision, step: int, committed: Array, number: int, follows: int, digest: int
) -> Plan:
    """Return the plan with the id `number` that carries the decision on a step's sample."""
    return Plan(
        id=number,
        follows=follows,
        digest=digest,
        start=step + len(committed),
        inputs=np.concatenate([decision.inputs.ravel(), decision.spare_inputs.ravel()]),
        assumed=committed.ravel(),
        spare_steps=len(decision.spare_inputs),
        certified=decision.certified,
        stop=decision.status is Status.STOPPED,
    )


def needs_last_input(problem: Problem) -> bool:
    """Whether a rate limit needs the last applied input. Under a delay it needs none."""
    return has_rate_limit(problem) and not problem.settings.delay_steps


class Triggering:
    """Turns samples into plans, and knows which step to sample next.

    A plan counts as lost until its receipt arrives, so without one the next step is sampled. A new
    target, reference or online value cuts an interval short.

    Attributes:
        due: The step to sample next.
        last: The previous trigger.
    """

    def __init__(
        self, problem: Problem, controller: Controller, retargeting: Retargeting, start: int = 0
    ) -> None:
        self.due = start
        self.last: Trigger | None = None
        self._controller = controller
        self._retargeting = retargeting
        self._digest = problem_digest(problem)
        self._needs_last_input = needs_last_input(problem)
        self._measured = is_measured(problem)
        self._initial = initial_ranges(problem).mean(axis=1)
        self._sampled: int | None = None
        self._awaiting_receipt = False
        self._latest: int | None = None  # the step by which a new target is to be taken up

    @property
    def next_scheduled(self) -> int | None:
        """The step of the next scheduled target, if there is one."""
        return self._retargeting.next_scheduled

    @property
    def steps_to_report(self) -> int:
        """How many applied inputs the next trigger needs. The first needs one, for rate limits."""
        return 1 if self._sampled is None else self.due - self._sampled

    def lacks_last_input(self, report: ActuatorReport) -> bool:
        """Whether a rate limit needs the last input, and the actuator does not know it."""
        return self._needs_last_input and bool(np.isnan(report.applied[-1]).any())

    def completed(self, state: Array) -> Array:
        """Return the due step's sample with a guess at each state that is not measured.

        It is the middle of the last plan's tube, or else the last estimate, or of `initial`.
        """
        guess = self._initial
        if self.last is not None and self._sampled is not None:
            decision, steps = self.last.decision, self.due - self._sampled
            bounds = decision.tube[steps : steps + 1]
            is_bounded = len(bounds) and np.isfinite(bounds).all()
            guess = bounds[0].mean(axis=1) if is_bounded else decision.state
        return np.where(self._measured, state, guess)

    def skip_to(self, step: int) -> None:
        """Sample at a later step, since the due one could not be sampled."""
        self.due = step
        if self.steps_to_report > HISTORY:
            self.restart(step)

    def restart(self, step: int) -> None:
        """Sample next at `step`, with no memory of the run so far."""
        self.due = step
        self._sampled = None
        self._awaiting_receipt = False

    def on_receipt(self, receipt: Receipt, soonest: int) -> None:
        """Set the due step: a whole interval on if the plan was taken up, or else `soonest`.

        `soonest` is the first step that can still be sampled.
        """
        if self.last is None or self._sampled is None or receipt.plan_id != self.last.plan.id:
            return
        if not receipt.taken_up:
            self.due = min(self.due, max(soonest, self._sampled + 1))
        elif self._awaiting_receipt:
            end = self._sampled + self.last.decision.interval
            self.due = max(self.due, end if self._latest is None else min(end, self._latest))
        self._awaiting_receipt = False

    def check_target(self, soonest: int) -> None:
        """Bring the due step forward to `soonest`, if a new target or change is wanted by then.

        `soonest` is the first step that can still be sampled.
        """
        step = min(soonest, self.due)
        is_wanted = self._retargeting.poll(step) | self._retargeting.orders.poll(step)
        if is_wanted and self._sampled is not None:
            self.due = self._latest = max(step, self._sampled + 1)

    def trigger(
        self,
        state: Array,
        report: ActuatorReport,
        budget: Budget | None = None,
        changes: Changes | None = None,
        ages: Array | None = None,
    ) -> Trigger:
        """Decide on the sample of the due step. A replay gives the `changes` that were recorded."""
        step = self.due
        reset = self._sampled is None and self.last is not None
        if reset:
            self._controller.reset()
        route_to, follow_route = self._retargeting.before_trigger(step, reset)
        if changes is None:
            whole = state if self._measured.all() else self.completed(state)
            changes = self._retargeting.orders.before_trigger(step, whole, reset, route_to or ())
        if changes:
            self._controller.apply(changes)
        # A controller of the caller's own need not know of ages.
        stamps: dict[str, Any] = {} if ages is None else {"ages": ages}
        decision = self._controller.step(
            state, applied=report.applied, committed=report.committed, budget=budget, **stamps
        )
        # Either end may have been restarted, so go on from whichever has counted further.
        number = max(report.plan_id, self.last.plan.id if self.last else 0) + 1
        plan = plan_of(decision, step, report.committed, number, report.plan_id, self._digest)
        self._retargeting.after_trigger(step, changes)
        target, guidance = self._controller.target, self._controller.guidance
        given = step, reset, route_to, follow_route, report.applied
        self.last = Trigger(
            *given, decision, target, plan, changes, guidance.values(), guidance.is_moving, ages
        )
        self._sampled, self.due, self._awaiting_receipt = step, step + 1, True
        self._latest = None
        return self.last
