"""Notices a run that keeps its limits and yet does not do its job."""

from __future__ import annotations

from collections import deque

import numpy as np

from stampc_core.decision import Decision, Status
from stampc_core.events import Event
from stampc_core.link.deviation import Gauge
from stampc_core.link.stalls import StallWatch
from stampc_core.link.triggering import Trigger
from stampc_core.problem.problem import Problem

FALLBACKS, NO_PROGRESS = "sustained fallbacks", "no progress"

_RECENT, _TOO_MANY = 10, 5  # triggers
_WITHOUT_FRESH_PLAN = (Status.FALLBACK, Status.STOPPED)


class Monitor:
    """Watches the triggers for sustained fallbacks, and for a target that comes no nearer.

    There is no stall while a reference moves or the plant is braked. The last point of a reference
    that stays in force is watched as a target is, in the states and outputs that it lists.

    Attributes:
        concerns: A description of each that holds at present, by FALLBACKS or NO_PROGRESS.
        events: One for the first stall on each way to a target.
    """

    def __init__(self, problem: Problem) -> None:
        self.concerns: dict[str, str] = {}
        self.events: list[Event] = []
        self._recent: deque[Decision] = deque(maxlen=_RECENT)
        self._gauge = Gauge(problem)
        self._watch, self._is_reported = StallWatch(self._gauge), False
        self._last: Trigger | None = None

    def observe(self, trigger: Trigger) -> None:
        """Take in a trigger, and update `concerns` and `events`."""
        if trigger.reset:
            self._recent.clear()
        if trigger.reset or not self._has_same_aim(trigger):
            self._restart()
        self._recent.append(trigger.decision)
        self._last = trigger
        stall = "" if trigger.is_moving else self._stall(trigger)
        if stall and not self._is_reported:
            self._is_reported = True
            self.events.append(Event(trigger.step, NO_PROGRESS, stall))
        found = {FALLBACKS: self._fallbacks(), NO_PROGRESS: stall}
        self.concerns = {kind: text for kind, text in found.items() if text}

    def _has_same_aim(self, trigger: Trigger) -> bool:
        last = self._last
        if last is None or last.is_moving or last.reference != trigger.reference:
            return False
        return np.array_equal(last.target.state, trigger.target.state)

    def _restart(self) -> None:
        self._watch.restart()
        self._is_reported = False

    def _stall(self, trigger: Trigger) -> str:
        deviation, watched = self._gauge.deviation(trigger), self._gauge.watched(trigger)
        allowance = self._gauge.allowance(trigger)
        away = watched & (np.abs(deviation.errors) > allowance.explained)
        if not away.any():
            self._restart()
            return ""
        return self._watch.stall(trigger, deviation, allowance, watched, away)

    def _fallbacks(self) -> str:
        failed = [each for each in self._recent if each.status in _WITHOUT_FRESH_PLAN]
        # Once raised, it stays until few are left, so that it does not come and go.
        if len(failed) < (2 if FALLBACKS in self.concerns else _TOO_MANY):
            return ""
        text = (
            f"{len(failed)} of the last {len(self._recent)} triggers made no new plan; "
            f"at the latest, {failed[-1].message}"
        )
        if failed[-1].cutoff is None:
            return text
        return f"{text}. Raise controller.delay_steps or time_budget, or shorten the horizon"
