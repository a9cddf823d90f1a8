"""The actuator's decisions: what to command, and when."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Event
from stampc_core.link.grid import Grid
from stampc_core.link.playback import HISTORY, Applied, Plan, Playback
from stampc_core.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Command:
    """An input for the driver, to be sent at once. `stopping` marks the stop input."""

    input: Array
    stopping: bool


@dataclass(frozen=True)
class Receipt:
    """The actuator's answer to a plan. If it later drops that plan, it sends a second one."""

    plan_id: int
    taken_up: bool


Output = Command | Applied | Receipt | Event


def latency_warning(problem: Problem) -> str:
    """Return a warning if a step can get two inputs in turn, which `latency` does not cover."""
    settings = problem.settings
    if not (settings.latency and settings.spare_steps) or settings.delay_steps:
        return ""
    return (
        "with delay_steps 0, the actuator sends a spare input until the new plan's arrives, and "
        "controller.latency does not cover that: set controller.delay_steps to 1, or "
        "controller.spare_steps to 0"
    )


class Actuation:
    """Plays plans against a clock. Instants are in nanoseconds, and results go to `drain`.

    Each step has two phases. At its instant it *opens*: the planned input is sent, or if there is
    none the previous input stays on. During the grace time a new plan may still replace that
    input. Then the step is *settled*: its input is final, and is the stop input if no plan had one.
    With a delay and a latency, the step at which a plan runs out has no grace.

    Args:
        latency: The problem's bound on how late an input may begin to act, or 0 if it has none.

    Attributes:
        held: The input that was last sent to the driver.
        last_offered: The id of the last plan that was offered, taken up or not.
        blocked_reason: Why no plan is taken up at present, or "".
    """

    def __init__(
        self,
        playback: Playback,
        grid: Grid,
        grace: int,
        lost_plans: Collection[int] = (),
        latency: int = 0,
    ) -> None:
        self.playback = playback
        self.held = Applied(playback.step - 1, playback.stop_input, 0)
        self.last_offered = 0
        self.blocked_reason = ""
        self._grid, self._grace, self._latency = grid, grace, latency
        self._lost_plans = lost_plans
        self._now: int | None = None
        self._outputs: list[Output] = []

    @property
    def wake(self) -> int:
        """The next instant at which `advance` has something to do."""
        begin = self._grid.instant(self.playback.step)
        return begin if self._now is None or self._now < begin else begin + self._grace

    @property
    def command(self) -> Command:
        """The held input. It does not count as stopping while a plan waits for its start.

        A stop can change more than the inputs, and that plan assumes that the model holds.
        """
        return Command(self.held.input, stopping=not (self.held.plan_id or self.playback.playing))

    def drain(self) -> list[Output]:
        """Return the outputs since the last call, in order."""
        outputs, self._outputs = self._outputs, []
        return outputs

    def advance(self, now: int) -> None:
        """Do all that is due by `now`."""
        before, self._now = self._now, now
        if before is None or (before == 0 and now > self._grid.period):  # 0: no clock yet
            self.restart(now)
        elif self._grid.jumped_back(before, now) or now - before > self._grid.instant(HISTORY):
            self.restart(now)
            self._add_event("clock jump", f"the clock moved by {(now - before) / 1e9:+.3f} s")
        while self.playback.step < self._grid.step_at(now):
            self._miss_step()
        late = now - self._grid.instant(self.playback.step)
        if late >= 0:
            self._open_step(late)
        if late >= self._grace or (late >= 0 and self._expires_at_once):
            self._settle_step()

    @property
    def _expires_at_once(self) -> bool:
        """Whether a plan has run out, and a stop input after the grace would pass the latency."""
        has_run_out = self.held.plan_id and not self.playback.due().plan_id
        return bool(has_run_out and self.playback.is_delayed and self._latency > 0)

    def offer(self, plan: Plan) -> None:
        """Take up or refuse a plan that has just arrived. Call `advance` first."""
        self.last_offered = plan.id
        if plan.id - 1 in self._lost_plans:
            cause = f"it is number {plan.id - 1} from 0, which simulation.lost_plans lists"
            self._add_event("lost plan", f"plan {plan.id} was dropped: {cause}")
        elif self.blocked_reason:
            self.refuse(plan.id, self.blocked_reason)
        elif refusal := self.playback.offer(plan):
            self.refuse(plan.id, refusal.reason, refusal.late)
        else:
            if plan.stop and not self.playback.playing:
                self._stop_now()
            elif self._now is not None and self._now >= self._grid.instant(self.playback.step):
                self._open_step(self._now - self._grid.instant(self.playback.step))
            if self.playback.stop_leaves_model and not self.held.plan_id:
                self._outputs.append(self.command)
            self._outputs.append(Receipt(plan.id, taken_up=True))

    def refuse(self, plan_id: int, reason: str, late: bool = False) -> None:
        """Answer a plan with a negative receipt, and add an event with the reason."""
        if plan_id != self.playback.plan_id:  # a repeat leaves the original in force
            self._outputs.append(Receipt(plan_id, taken_up=False))
        self._add_event("late plan" if late else "refused plan", f"plan {plan_id}: {reason}")

    def stop(self, kind: str, message: str) -> None:
        """Give up the plan and send the stop input at once."""
        self._give_up()
        self._stop_now()
        self._add_event(kind, message)

    def restart(self, now: int) -> None:
        """Start afresh with the stop input. All earlier inputs count as unknown."""
        self._give_up()
        self.playback.restart(self._grid.step_from(now))
        self._command(Applied(self.playback.step - 1, self.playback.stop_input, 0))

    def _stop_now(self) -> None:
        step, stop_input = self.playback.step, self.playback.stop_input
        within_grace = self._now is not None and self._now >= self._grid.instant(step)
        changes = self.playback.stop_leaves_model or not np.array_equal(self.held.input, stop_input)
        if changes and not within_grace:
            self.playback.interrupt()
        self._command(Applied(step if within_grace else step - 1, stop_input, 0))

    def _give_up(self) -> None:
        if self.playback.playing:
            self._outputs.append(Receipt(self.playback.plan_id, taken_up=False))
        self.playback.give_up()

    def _miss_step(self) -> None:
        """Settle a step that passed while this process was stalled, so the held input stayed on."""
        due = self.playback.due()
        if np.array_equal(due.input, self.held.input):
            self._outputs.append(self.playback.settle())
            return
        if due.plan_id:
            self._give_up()
            self._add_event(
                "missed step", f"the actuator was held up, so plan {due.plan_id} is void"
            )
        held = Applied(due.step, self.held.input, self.held.plan_id)
        self._outputs.append(self.playback.settle(instead=held))

    def _open_step(self, late: int) -> None:
        due = self.playback.due()
        if not due.plan_id or (due.step, due.plan_id) == (self.held.step, self.held.plan_id):
            return
        is_uncovered = 0 < self._latency < late and not np.array_equal(due.input, self.held.input)
        self._command(due)
        if is_uncovered or late > self._grace:
            message = f"an input went out {late / 1e6:.1f} ms after its instant"
            if is_uncovered:
                message += f", and the proof covers controller.latency, {self._latency / 1e6:g} ms"
            self._add_event("late input", message)

    def _settle_step(self) -> None:
        due = self.playback.due()
        applied = self.playback.settle()
        if not due.plan_id:
            expired = self.held.plan_id
            self._command(due)
            if expired:
                self._add_event(
                    "plan expired", f"plan {expired} has run out, so stop_input is sent"
                )
        self._outputs.append(applied)

    def _command(self, applied: Applied) -> None:
        self.held = applied
        self._outputs.append(self.command)

    def _add_event(self, kind: str, message: str) -> None:
        self._outputs.append(Event(self._grid.step_at(self._now or 0), kind, message))
