"""Notices a run that keeps its limits and yet does not do its job."""

from __future__ import annotations

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.decision import Decision, Status
from stampc_core.events import Event
from stampc_core.link.settling import settling_at
from stampc_core.link.triggering import Trigger
from stampc_core.problem.angles import is_angle, shift_towards
from stampc_core.problem.cruising import is_cruising
from stampc_core.problem.problem import Problem, Setpoint
from stampc_core.problem.wording import point_text

if TYPE_CHECKING:
    from numpy.typing import NDArray

FALLBACKS, NO_PROGRESS = "sustained fallbacks", "no progress"

_RECENT, _TOO_MANY = 10, 5  # triggers
_WITHOUT_FRESH_PLAN = (Status.FALLBACK, Status.STOPPED)
_LEAST_PATIENCE = 25  # steps
_GAIN = 0.01  # of the distance from the target


class Monitor:
    """Watches the triggers for sustained fallbacks, and for a target that comes no nearer.

    Attributes:
        concerns: A description of each that holds at present, by FALLBACKS or NO_PROGRESS.
        events: One for the first stall on each way to a target.
    """

    def __init__(self, problem: Problem) -> None:
        self.concerns: dict[str, str] = {}
        self.events: list[Event] = []
        self._problem = problem
        self._recent: deque[Decision] = deque(maxlen=_RECENT)
        self._watch = _StallWatch(problem, problem.setpoint)

    def observe(self, trigger: Trigger) -> None:
        """Take in a trigger, and update `concerns` and `events`."""
        if trigger.reset:
            self._recent.clear()
            self._watch.restart()
        if not np.array_equal(trigger.target.state, self._watch.target.state):
            self._watch = _StallWatch(self._problem, trigger.target)
        self._recent.append(trigger.decision)
        if trigger.reference or trigger.is_moving:
            self._watch.restart()
        stall = self._watch.stall(trigger.step, trigger.decision)
        if stall and not self._watch.reported:
            self._watch.reported = True
            self.events.append(Event(trigger.step, NO_PROGRESS, stall))
        found = {FALLBACKS: self._fallbacks(), NO_PROGRESS: stall}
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


class _StallWatch:
    """Follows the plant on its way to one target.

    The plant makes progress while it comes nearer, or goes where it has not yet been: a
    swing-up, or the way round an obstacle, leads away from the target at first.
    """

    def __init__(self, problem: Problem, target: Setpoint) -> None:
        self.target, self._problem = target, problem
        self._settling = settling_at(problem, target)
        self._patience = max(2 * problem.settings.horizon, self._settling.steps, _LEAST_PATIENCE)
        self._counts = np.array([not state.free for state in problem.states]) & ~is_cruising(
            problem
        )
        self._angles = is_angle(problem)
        self.restart()

    def restart(self) -> None:
        """Forget the way so far."""
        self.reported = False
        self._nearest, self._since = math.inf, 0  # since the last progress, and the step of that
        self._lowest = np.full(len(self._counts), np.inf)  # a box round the places visited
        self._highest = -self._lowest

    def stall(self, step: int, decision: Decision) -> str:
        """Take in a decision. Describe the stall if there is one, or else return ""."""
        target = self.target.state
        error = decision.state - target - shift_towards(target, decision.target, self._angles)
        # The tube adds what the linearised plant lacks: nonlinear effects, and the open loop.
        width = np.diff(decision.tube).max(axis=0, initial=0).ravel()
        tolerance = self._settling.tolerance(decision.parameter_bounds) + width
        away = self._counts & (np.abs(error) > tolerance)
        if not away.any():
            self.restart()
            return ""
        if self._has_progressed(error / self._settling.sizes):
            self._since = step
        steps = step - self._since
        return self._describe(decision.state, away, steps) if steps >= self._patience else ""

    def _has_progressed(self, error: Array) -> bool:
        distance = float(np.linalg.norm(error[self._counts]))
        beyond = np.maximum(self._lowest - error, error - self._highest).max()
        if distance >= (1 - _GAIN) * self._nearest and beyond <= _GAIN * distance:
            return False
        self._nearest = distance
        self._lowest = np.minimum(self._lowest, error)
        self._highest = np.maximum(self._highest, error)
        return True

    def _describe(self, state: Array, away: NDArray[np.bool_], steps: int) -> str:
        states = [each for each, is_away in zip(self._problem.states, away, strict=True) if is_away]
        text = (
            f"the plant is at ({point_text(states, state[away])}), and for {steps} steps has come "
            f"no nearer to the target ({point_text(states, self.target.state[away])}). Look for a "
            "limit or a constraint in the way, or try a longer horizon or a lower trigger_slack"
        )
        if self._problem.parameters and self._problem.settings.steady_input == "declared":
            return (
                f"{text}. A parameter off the centre of its range leaves an offset too, unless "
                "controller.steady_input is learned, as in format 2"
            )
        return text
