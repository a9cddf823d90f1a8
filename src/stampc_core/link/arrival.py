"""Judges from the samples whether the plant has arrived, and whether it is at rest."""

from __future__ import annotations

import itertools
import math

import numpy as np

from stampc_core.arrays import Array
from stampc_core.link.deviation import Deviation, Gauge
from stampc_core.link.goals import Goal
from stampc_core.link.stalls import StallWatch
from stampc_core.link.triggering import Trigger
from stampc_core.problem.angles import is_angle, shift_towards
from stampc_core.problem.problem import Problem

_STILL_CLOSING = 0.8  # of the distance at the start of a dwell
_CREEP = 0.005  # of a size, by which a state at rest may move in a dwell
_PATIENCES_TO_REST = 2


def dwell_steps(problem: Problem) -> int:
    """Return for how long a condition must hold, so that a plant in passing does not meet it."""
    return math.ceil(problem.settings.horizon / 2)


class ArrivalWatch:
    """Watches the way to a goal's last values, once its reference has ended.

    A default tolerance is what the uncertainty explains. As that may be much, the plant must also
    have all but stopped coming nearer, unless its error is negligible.

    Attributes:
        tolerances: Those in force at the last trigger, for the goal's names.
        stall: A description of the stall, if there is one.
    """

    def __init__(self, gauge: Gauge, goal: Goal) -> None:
        self.tolerances, self.has_arrived, self.stall = goal.tolerances, False, ""
        self._gauge, self._watch = gauge, StallWatch(gauge)
        self._places = [gauge.names.index(name) for name in goal.points.names]
        self._given = np.full(len(gauge.names), np.inf)
        self._given[self._places] = goal.tolerances
        self._entered: tuple[int, float] | None = None  # the dwell's first step, and the distance

    def observe(self, trigger: Trigger, deviation: Deviation) -> None:
        """Take in a trigger, and update the attributes."""
        allowance, errors = self._gauge.allowance(trigger), np.abs(deviation.errors)
        is_default, watched = self._given == 0, np.isfinite(self._given)
        tolerances = np.where(is_default, allowance.explained, self._given)
        self.tolerances, away = tolerances[self._places], watched & ~(errors <= tolerances)
        self.stall = self._watch.stall(trigger, deviation, allowance, watched, away)
        distance = float(np.linalg.norm((errors / allowance.sizes)[is_default]))
        matters = (errors > allowance.negligible)[is_default].any()
        if away.any():
            self._entered = None
        elif self._entered is None or (matters and distance < _STILL_CLOSING * self._entered[1]):
            self._entered = trigger.step, distance
        else:
            self.has_arrived = trigger.step - self._entered[0] >= dwell_steps(self._gauge.problem)


class RestWatch:
    """Watches a plant whose braking has ended, which it may have done for lack of patience.

    It is at rest once no state has moved for a dwell by more than the uncertainty explains, while
    the actuator took up every plan and every plan was certified.

    Attributes:
        doubt: Why it is not known to be at rest, or "".
        is_overdue: Whether it has had its time.
    """

    def __init__(self, gauge: Gauge) -> None:
        self.doubt, self.is_overdue = "it has not been still for long enough", False
        self._gauge, self._angles = gauge, is_angle(gauge.problem)
        self._began: int | None = None
        self._anchor: Trigger | None = None  # the first of the dwell

    def observe(self, trigger: Trigger, before: Trigger | None) -> None:
        """Take in a trigger and the one before it, and update the attributes."""
        allowance, dwell = self._gauge.allowance(trigger), dwell_steps(self._gauge.problem)
        self._began = trigger.step if self._began is None else self._began
        self.is_overdue = trigger.step - self._began > _PATIENCES_TO_REST * allowance.patience
        allowed = allowance.explained - allowance.negligible + _CREEP * allowance.sizes
        if self._anchor is None or before is None:
            self._anchor = trigger
        elif doubt := _uncovered(trigger, before) or self._motion(trigger, self._anchor, allowed):
            self._anchor, self.doubt = trigger, doubt
        elif trigger.step - self._anchor.step >= dwell:
            self.doubt = ""

    def _motion(self, trigger: Trigger, anchor: Trigger, allowed: Array) -> str:
        now, then = trigger.decision.state, anchor.decision.state
        moves = np.abs(now + shift_towards(now, then, self._angles) - then)
        pairs = zip(self._gauge.names, moves, strict=False)
        for name, move in itertools.compress(pairs, moves > allowed[: len(moves)]):
            return f"{name} moved by {move:.3g} in {trigger.step - anchor.step} steps"
        return ""


def _uncovered(trigger: Trigger, before: Trigger) -> str:
    """Say why no proof covers the time from one trigger to the next, or return ""."""
    for each in (trigger, before):
        if not each.decision.certified:
            return f"plan {each.plan.id} was not certified: {each.decision.message}"
    if trigger.plan.follows != before.plan.id:
        return f"the actuator did not take up plan {before.plan.id}"
    delay = len(before.decision.committed)
    planned = np.concatenate([before.decision.inputs, before.decision.spare_inputs])
    applied = trigger.applied[delay:]
    if not np.array_equal(applied, planned[: len(applied)]):
        return f"the actuator did not report the inputs of plan {before.plan.id} for every step"
    return ""
