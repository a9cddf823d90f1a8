"""Notices a run that keeps its limits and yet does not do its job."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from stampc_core.decision import Decision, Status
from stampc_core.link.triggering import Trigger
from stampc_core.problem.problem import Problem, Terminal, ranges
from stampc_core.problem.wording import point_text

FALLBACKS, NO_PROGRESS = "sustained fallbacks", "no progress"

_RECENT, _TOO_MANY = 10, 5  # triggers
_WITHOUT_FRESH_PLAN = (Status.FALLBACK, Status.STOPPED)
_NEAR = 0.1  # of the terminal set's extent
_GAIN = 0.02  # of the distance, or of the terminal set's extent if that is less


class Monitor:
    """Watches the triggers for sustained fallbacks, and for a target that comes no nearer.

    Attributes:
        concerns: A description of each that holds at present, by FALLBACKS or NO_PROGRESS.
    """

    def __init__(self, problem: Problem, terminal: Terminal) -> None:
        self.concerns: dict[str, str] = {}
        self._problem = problem
        self._patience = max(4 * problem.settings.horizon, 25)  # steps
        lower, upper = ranges(problem.states)
        extent = np.sqrt(terminal.level * np.diag(np.linalg.inv(terminal.P)))[: len(lower)]
        self._extent = np.minimum(extent, (upper - lower) / 2)
        self._recent: deque[Decision] = deque(maxlen=_RECENT)
        self._target = problem.setpoint.state
        self._nearest = (math.inf, 0)  # the least distance since it was last there, and its step

    def observe(self, trigger: Trigger) -> None:
        """Take in a trigger, and update `concerns`."""
        if trigger.reset:
            self._recent.clear()
        if trigger.reset or not np.array_equal(trigger.target.state, self._target):
            self._target, self._nearest = trigger.target.state, (math.inf, trigger.step)
        self._recent.append(trigger.decision)
        found = {FALLBACKS: self._fallbacks(), NO_PROGRESS: self._stall(trigger)}
        self.concerns = {kind: text for kind, text in found.items() if text}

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

    def _stall(self, trigger: Trigger) -> str:
        decision = trigger.decision
        error = np.abs(decision.state - self._target)
        if np.array_equal(decision.target, self._target) and self._has_arrived(decision):
            self._nearest = (math.inf, trigger.step)
            return ""
        distance, (nearest, since) = float(np.linalg.norm(error / self._extent)), self._nearest
        if distance < nearest - _GAIN * min(nearest, 1):
            self._nearest = (distance, trigger.step)
            return ""
        if trigger.step - since < self._patience:
            return ""
        states = self._problem.states
        text = (
            f"the plant is at ({point_text(states, decision.state)}), and for "
            f"{trigger.step - since} steps has come no nearer to the target "
            f"({point_text(states, self._target)})"
        )
        if np.array_equal(decision.target, self._target):
            return text
        return f"{text}; the plans go only as far as ({point_text(states, decision.target)})"

    def _has_arrived(self, decision: Decision) -> bool:
        """Whether the error is small, or no more than disturbances and noise could pile up."""
        allowed = _NEAR * self._extent
        for tube in (each.tube for each in self._recent if each.certified):
            spread = np.diff(tube).max(axis=0).ravel() / 2
            allowed = np.maximum(allowed, self._problem.settings.horizon * spread)
        return bool(np.all(np.abs(decision.state - self._target) <= allowed))
