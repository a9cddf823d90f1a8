"""The controller's timekeeping: when to sample, when to give up, and how long to solve."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.errors import StampcError
from stampc_core.events import Event
from stampc_core.link.actuation import Receipt
from stampc_core.link.grid import Grid, nanoseconds
from stampc_core.link.playback import ActuatorReport
from stampc_core.link.triggering import Trigger, Triggering

_SHORTEST_RETRY = nanoseconds(0.005)
_FAR_APART = nanoseconds(60)
_SOLVER_SHARE = 0.8  # of the time left; the rest is for the plan's way to the actuator


class SampleError(StampcError):
    """The sensors give no usable state for a step. The message names the topic and the field."""


def other_clock(gap: int) -> str:
    """Return a hint to add to a message, if two clocks differ by more than drift would explain."""
    return "; check that every node has the same use_sim_time" if abs(gap) > _FAR_APART else ""


@dataclass(frozen=True)
class Timing:
    """The times of a trigger, in nanoseconds.

    Attributes:
        lead: How long before a step to get ready for its sample.
        grace: How long after a step's instant the actuator still takes up a plan for it.
        time_budget: The problem's own limit on a trigger, in seconds.
        real_time: False if the clock waits for the solver.
    """

    grid: Grid
    lead: int
    grace: int
    delay_steps: int
    time_budget: float | None = None
    real_time: bool = True

    @property
    def window(self) -> int:
        """The time from a sample until its plan is too late."""
        return self.grid.instant(self.delay_steps) + self.grace

    def diagnose(self, needed: int) -> str:
        """Return advice if `needed` nanoseconds to sample and solve are too many, or else ""."""
        period = self.grid.period
        if needed <= min(self.window, period):
            return ""
        steps = max(self.grid.step_from(needed - self.grace), 1)
        times = f"sampling and solving take about {needed / 1e6:.1f} ms"
        if needed <= self.window:
            return (
                f"{times}, which delay_steps covers, but the period is {period / 1e6:g} ms: "
                "a trigger that follows after one step will be late"
            )
        return (
            f"{times}, but a plan is due {self.window / 1e6:.1f} ms after its sample: set "
            f"controller.delay_steps to {steps} or more, or choose a longer period"
        )


class Sampling:
    """Gathers the state and the actuator's report for the due step, and triggers on both.

    Attributes:
        state: The sample of the due step, once there is one.
        ages: Those of its readings, for a stamped controller.
        report: The actuator's report for that step, once there is one.
        spacing: How long a stamped controller must listen to be sure of a reading from before a
            step, in nanoseconds. It is 0 for one that need not listen for that.
        diagnosis: Why the last attempt to trigger failed, or "" if it did not.
        clock_speed: The clock's seconds in one second on the wall, which is the solver's time.
    """

    def __init__(self, triggering: Triggering, timing: Timing) -> None:
        self.triggering = triggering
        self.timing = timing
        self.events: list[Event] = []
        self.diagnosis = ""
        self.clock_speed = 1.0
        self._grid = timing.grid
        self._now: int | None = None
        self.spacing = 0
        self.state: Array | None = None
        self.ages: Array | None = None
        self.report: ActuatorReport | None = None
        self._asked: int | None = None  # when to ask again
        self._sample_error = ""
        self._has_waited = False  # for an input that is known

    @property
    def instant(self) -> int:
        """The instant of the due step."""
        return self._grid.instant(self.triggering.due)

    @property
    def opens(self) -> int:
        """When to begin gathering the sample and the report of the due step."""
        opens, last = self.instant - self.timing.lead, self.triggering.last
        if last is None or last.step >= self.triggering.due:
            return opens
        # Wait half a period for the last plan's receipt, which usually postpones the due step.
        return max(opens, self._grid.instant(last.step) + self._grid.period // 2)

    @property
    def listens(self) -> int:
        """When to subscribe to the sensors for the due step."""
        return min(self.instant - self._listening, self.opens)

    @property
    def listens_on(self) -> bool:
        """Whether to stay subscribed after a sample, in case the next step is sampled too."""
        return self._listening >= self._grid.period

    @property
    def wake(self) -> int:
        """The next instant at which something is to be done, unless a message comes first."""
        instants = [self.listens, self.opens, self.instant, self._next_request, self._closes]
        if (scheduled := self.triggering.next_scheduled) is not None:
            instants.append(self._grid.instant(scheduled - 1) - self._notice)
        return min(instant for instant in instants if self._now is None or instant > self._now)

    @property
    def ready(self) -> bool:
        """Whether `trigger` can be called."""
        return self.state is not None and self.report is not None

    def advance(self, now: int) -> bool:
        """Give up an attempt whose time is over. Return whether the clock has jumped back."""
        before, self._now = self._now, now
        jumped = before is not None and self._grid.jumped_back(before, now)
        if jumped:
            self.start_afresh(now)
        elif now >= self._closes:
            self.miss(self._why_no_sample())
        return jumped

    def restart(self, now: int) -> None:
        """Forget the run so far, and sample as soon as possible."""
        self._now = now
        self.triggering.restart(self._grid.step_from(now))
        self._begin_attempt()

    def start_afresh(self, now: int) -> None:
        """Restart because time went back, and add an event."""
        self.restart(now)
        self._add_event("clock jump", "the clock went back, so the controller starts afresh")

    def check_target(self, now: int) -> None:
        """If there is a new target, sample at the first step for which there is still time."""
        due = self.triggering.due
        self.triggering.check_target(soonest=self._grid.step_at(now + self._notice) + 1)
        if self.triggering.due != due:
            self._begin_attempt()

    def should_ask(self) -> bool:
        """Whether to send the actuator a request now. The first may be lost, so more follow."""
        if self._now is None or self.report is not None or self._now < self._next_request:
            return False
        retry = max(_SHORTEST_RETRY, min(self.timing.window, self._grid.period) // 4)
        self._asked = max(self._now, self.instant) + retry
        return True

    def on_sample_error(self, error: SampleError) -> None:
        """Keep the reason why there is no state yet, in case the step is missed."""
        self._sample_error = str(error)

    def on_receipt(self, receipt: Receipt) -> None:
        """Move the due step according to whether a plan was taken up."""
        due = self.triggering.due
        self.triggering.on_receipt(receipt, soonest=self._grid.step_at(self._now or 0) + 1)
        if self.triggering.due != due:
            self._begin_attempt()

    def on_report(
        self, report: ActuatorReport, state: Array | None = None, ages: Array | None = None
    ) -> None:
        """Take the actuator's report. If it is playing a plan, that also counts as a receipt."""
        if report.playing:
            self.on_receipt(Receipt(report.plan_id, taken_up=True))
        triggering = self.triggering
        if (report.step, len(report.applied)) != (triggering.due, triggering.steps_to_report):
            return
        if triggering.lacks_last_input(report):
            self.miss("the last input is not known, and a rate limit depends on it")
        else:
            self.report = report
            if state is not None:
                self.state, self.ages = state, ages

    def miss(self, reason: str) -> None:
        """Give up the due step, and try the next one that is still to come."""
        if not self.diagnosis:  # one event for a whole outage
            self._add_event("no sample", reason)
        self.diagnosis = reason
        self.skip(self._now or 0)

    def skip(self, now: int) -> None:
        """Drop the due step's sample, and go on to the next step that is still to come."""
        self.triggering.skip_to(max(self.triggering.due + 1, self._grid.step_from(now)))
        self._begin_attempt()

    def wait_for_known_input(self) -> None:
        """Skip one step if its readings would have to be carried under an input that is not known.

        That is so at an actuator's first step. Any input within the limits may have acted then,
        which can leave too little known of the state for a plan.
        """
        if self._has_waited or self.report is None or self.ages is None:
            return
        if self.ages.any() and np.isnan(self.report.applied[-1]).any():
            self._has_waited = True
            self.skip(self._now or 0)

    def trigger(self) -> Trigger:
        """Run the controller on the gathered state and report."""
        assert self.state is not None and self.report is not None
        trigger = self.triggering.trigger(self.state, self.report, self._budget(), ages=self.ages)
        self.diagnosis, self._has_waited = "", False
        self._begin_attempt()
        return trigger

    def sent(self, trigger: Trigger, now: int) -> None:
        """Add an event if the trigger's plan, sent at `now`, was too late."""
        late = now - self._grid.instant(trigger.step) - self.timing.window
        if late > 0:
            message = f"plan {trigger.plan.id} left {late / 1e6:.1f} ms too late; see delay_steps"
            self.events.append(Event(trigger.step, "late trigger", message))

    @property
    def _notice(self) -> int:
        """The least time in which to get ready for a sample, as between triggers a step apart."""
        return max(min(self.timing.lead, self._grid.period // 2), self.spacing)

    @property
    def _listening(self) -> int:
        """How long before a step to listen for an earlier reading, with time for discovery."""
        return self.spacing and self.spacing + self.timing.lead // 2

    @property
    def _closes(self) -> int:
        steps = max(self.timing.delay_steps, 1)
        return self.instant + self._grid.instant(steps) - self._grid.period // 4

    @property
    def _next_request(self) -> int:
        if self.report is not None:
            return self._closes
        return self.opens if self._asked is None else self._asked

    def _begin_attempt(self) -> None:
        self.state = self.ages = self.report = self._asked = None
        self._sample_error = ""

    def _why_no_sample(self) -> str:
        if self._asked is None:
            return "the controller was busy or held up when the sample was due"
        if self.state is None and self._sample_error:
            return self._sample_error
        return "the actuator does not answer" if self.report is None else "no state arrived in time"

    def _budget(self) -> Budget | None:
        """Limit the solver to the time left, since a late plan is worse than a fallback."""
        if not self.timing.real_time or self._now is None or self.report is None:
            return None
        window, last = self.timing.window, self.triggering.last
        left = max(self.instant + window - self._now, 0)
        taken_up = last is not None and self.report.plan_id == last.plan.id
        # Set no limit if little time is left and there is no fallback, or if the last trigger
        # stopped. A search that is cut too short gives no plan and no warm start.
        starved = left < window // 2 and not (taken_up or self.report.playing)
        if starved or (last is not None and last.plan.stop):
            return None
        seconds = min(_SOLVER_SHARE * left / 1e9, self.timing.time_budget or math.inf)
        # A clock that seems fast may be one that waits for each plan, so it takes no time away.
        return Budget(seconds=seconds / min(self.clock_speed, 1))

    def _add_event(self, kind: str, message: str) -> None:
        self.events.append(Event(self.triggering.due, kind, message))
