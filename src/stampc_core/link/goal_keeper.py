"""Takes one goal at a time from its request to its result, by watching the triggers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array, ArrayLike
from stampc_core.errors import InputError, TargetError
from stampc_core.link.arrival import ArrivalWatch, RestWatch
from stampc_core.link.deviation import Gauge
from stampc_core.link.goals import Goal, GoalFeedback, GoalOutcome, GoalResult, checked_goal
from stampc_core.link.orders import describe
from stampc_core.link.playback import HISTORY
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.triggering import Trigger
from stampc_core.references import Changes, Trajectory

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller

_NO_REFERENCE = Changes(reference=Trajectory.none())
_STOP = Changes(stop=True)


@dataclass(eq=False)
class _Pursuit:
    """The goal in force.

    Attributes:
        steady: A target's steady state.
        note: How far a target was moved to make it one, or "".
        standstill: Is set once the goal has been cancelled.
        taken_up: The step of the trigger that took up the goal, or its stop once it is cancelled.
        waited: The triggers that did not.
    """

    key: object
    goal: Goal
    steady: Array | None
    note: str
    approach: ArrivalWatch
    standstill: RestWatch | None = None
    taken_up: int | None = None
    waited: int = 0
    errors: Array = field(default_factory=lambda: np.empty(0))


class GoalKeeper:
    """Hands goals to the controller, and tells how they go. It never asks for a sample itself.

    Whatever ends a goal short of its end, other than a newer request, also brakes the plant. So
    nothing sets out later for a goal that its client knows to have failed.

    Attributes:
        reports: Feedback and results, in order, until the caller takes them out.
    """

    def __init__(self, controller: Controller, retargeting: Retargeting) -> None:
        self.reports: list[GoalFeedback | GoalResult] = []
        self._controller, self._retargeting = controller, retargeting
        self._problem, self._gauge = controller.problem, Gauge(controller.problem, is_strict=True)
        self._longest_wait = HISTORY + self._problem.settings.max_interval
        self._pursuit: _Pursuit | None = None
        self._last: Trigger | None = None
        self._heard: int | None = None  # the clock's step after the last trigger or request

    def submit(
        self,
        key: object,
        names: Sequence[str],
        times: ArrayLike,
        values: ArrayLike,
        tolerances: ArrayLike = (),
    ) -> None:
        """Put a goal in place of the one in force, or else refuse it and change nothing.

        Args:
            key: Comes back in the goal's reports. The others are those of `checked_goal`.
        """
        try:
            goal = checked_goal(self._problem, names, times, values, tolerances)
            if self._controller.guidance.refusal:
                raise TargetError("no linear law holds this plant, so a goal could not be stopped")
            route = self._controller.route(goal.last) if goal.is_target else None
        except Exception as error:  # no request may end a running node
            self.refuse(key, str(error) if isinstance(error, InputError) else repr(error))
            return
        self._end(GoalOutcome.PREEMPTED, "a new goal has taken its place")
        steady, note = (route.target.state, route.note) if route else (None, "")
        self._pursuit = _Pursuit(key, goal, steady, note, ArrivalWatch(self._gauge, goal))
        self._heard = None
        self._order(_NO_REFERENCE if goal.is_target else Changes(reference=goal.points))
        if goal.is_target:
            self._retargeting.want(goal.last)

    def refuse(self, key: object, reason: str) -> None:
        """Report a request as refused."""
        self.reports.append(GoalResult(key, GoalOutcome.REFUSED, reason, np.empty(0)))

    def cancel(self, key: object) -> bool:
        """Brake for the goal with this key. Return whether it is still in force."""
        pursuit = self._pursuit
        if pursuit is None or pursuit.key is not key:
            return False
        if pursuit.standstill is None:
            pursuit.standstill, pursuit.taken_up, pursuit.waited = RestWatch(self._gauge), None, 0
            self._order(_STOP)
        return True

    def interrupt(self, reason: str) -> None:
        """End the goal in force, if there is one, because the controller cannot go on with it."""
        if self._pursuit is None:
            return
        if self._pursuit.standstill:
            self._fail(GoalOutcome.NOT_STOPPED, f"{reason} before the plant was seen at rest")
        else:
            self._fail(GoalOutcome.INTERRUPTED, reason)

    def poll(self, step: int, why_silent: str = "") -> None:
        """Take the clock's step, and end a goal for which no trigger comes any more."""
        self._heard = step if self._heard is None else min(self._heard, step)
        if step - self._heard > self._longest_wait:
            cause = f" ({why_silent})" if why_silent else ""
            self.interrupt(f"there was no sample for {self._longest_wait} steps{cause}")

    def observe(self, trigger: Trigger) -> None:
        """Take in a trigger. Call it with every one, whether or not there is a goal."""
        before, self._last, self._heard = self._last, trigger, None
        if (pursuit := self._pursuit) is None:
            return
        if trigger.halts:
            self.interrupt(f"the controller halted ({trigger.decision.message})")
        elif trigger.reset and pursuit.taken_up is not None:
            self.interrupt("the controller started afresh")
        elif pursuit.taken_up is None and self._takes_up(pursuit, trigger):
            pursuit.taken_up = trigger.step
            if pursuit.goal.is_target and trigger.reference:  # which lists only other states
                self._order(_NO_REFERENCE)
            self._judge(pursuit, trigger, before)
        elif rival := self._rival(pursuit, trigger, before):
            self._end(GoalOutcome.PREEMPTED, f"{rival} has taken its place")
        elif pursuit.taken_up is not None:
            self._judge(pursuit, trigger, before)
        else:
            pursuit.waited += 1
            if pursuit.waited > HISTORY:
                self.interrupt(f"{pursuit.waited} triggers did not take the request up")

    def _order(self, changes: Changes) -> None:
        self._retargeting.orders.drop()  # a trigger must take up even what repeats the last order
        self._retargeting.order(changes)

    def _takes_up(self, pursuit: _Pursuit, trigger: Trigger) -> bool:
        if pursuit.standstill:
            return trigger.changes.stop
        if pursuit.steady is None:
            return trigger.changes.reference is pursuit.goal.points
        if trigger.route_to is not None:
            return trigger.route_to == pursuit.goal.last
        # A target that comes before the first plan is the run's own, and no trigger names it.
        named = [state.name in pursuit.goal.points.names for state in self._problem.states]
        is_same = np.allclose(trigger.target.state[named], pursuit.steady[named], 1e-9, 0)
        return is_same and not (trigger.reference or trigger.is_moving)

    def _rival(self, pursuit: _Pursuit, trigger: Trigger, before: Trigger | None) -> str:
        """Name what a trigger took up in place of the goal, or return ""."""
        changes, target = trigger.changes, trigger.route_to
        # A first trigger, or one after a reset, repeats what was in force before the request.
        if before is not None and not trigger.reset:
            if changes.stop and not pursuit.standstill:
                return "a stop"
            if changes.file_time is not None:
                return "a reference"
        may_repeat = trigger.reset and before is not None and bool(before.reference)
        if changes.has_points and not may_repeat:
            return "a reference"
        if target is None:
            return ""
        words = f"the target {describe(target)}"
        if pursuit.taken_up is not None and before is not None:
            if pursuit.goal.is_target and not pursuit.standstill:
                return "" if target.items() <= pursuit.goal.last.items() else words
            is_same = np.array_equal(trigger.target.state, before.target.state)
            if trigger.reference or (is_same and not (before.reference or before.is_moving)):
                return ""  # it leaves the goal's reference in force, or only repeats its target
        return words

    def _judge(self, pursuit: _Pursuit, trigger: Trigger, before: Trigger | None) -> None:
        """Report feedback, and then the result if there is one."""
        assert pursuit.taken_up is not None
        deviation, approach, left = self._gauge.deviation(trigger), pursuit.approach, 0.0
        tolerances: Array = np.empty(0)
        if pursuit.standstill:
            phase = "stopping"
        elif trigger.is_moving and not pursuit.goal.is_target:
            phase, elapsed = "following", (trigger.step - pursuit.taken_up) * self._problem.period
            left = max(pursuit.goal.points.end - elapsed, 0.0)
        else:
            approach.observe(trigger, deviation)
            phase, tolerances = "approaching", approach.tolerances
        places = [self._gauge.names.index(name) for name in pursuit.goal.points.names]
        pursuit.errors = deviation.errors[places]
        numbers = deviation.values[places], pursuit.errors, tolerances, left
        self.reports.append(
            GoalFeedback(pursuit.key, trigger.step, phase, *numbers, trigger.decision.certified)
        )
        if pursuit.standstill:
            self._judge_stop(pursuit.standstill, trigger, before)
        elif approach.has_arrived:
            there = dict(zip(pursuit.goal.points.names, numbers[0].tolist(), strict=True))
            text = "; ".join(filter(None, [f"the plant is at {describe(there)}", pursuit.note]))
            self._end(GoalOutcome.ARRIVED, text)
        elif approach.stall:
            self._fail(GoalOutcome.STALLED, approach.stall)

    def _judge_stop(self, standstill: RestWatch, trigger: Trigger, before: Trigger | None) -> None:
        if trigger.is_moving:
            return
        standstill.observe(trigger, before)
        if not standstill.doubt:
            self._end(GoalOutcome.STOPPED, "the plant is at rest under a certified plan")
        elif standstill.is_overdue:
            text = f"the plant was not seen at rest under a certified plan: {standstill.doubt}"
            self._end(GoalOutcome.NOT_STOPPED, text)

    def _fail(self, outcome: GoalOutcome, message: str) -> None:
        self._end(outcome, message)
        self._order(_STOP)

    def _end(self, outcome: GoalOutcome, message: str) -> None:
        if pursuit := self._pursuit:
            self.reports.append(GoalResult(pursuit.key, outcome, message, pursuit.errors))
        self._pursuit = None
