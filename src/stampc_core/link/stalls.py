"""Tells a plant that has stalled from one that is still on its way."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.link.deviation import Allowance, Deviation, Gauge
from stampc_core.link.triggering import Trigger
from stampc_core.problem.cruising import is_cruising
from stampc_core.problem.problem import Variable
from stampc_core.problem.wording import point_text

if TYPE_CHECKING:
    from numpy.typing import NDArray

_GAIN = 0.01  # of the distance from the target


class StallWatch:
    """Follows the plant on its way to one target, or to the last point of one reference.

    The plant makes progress while it comes nearer, or goes where it has not yet been: a
    swing-up, or the way round an obstacle, leads away from the target at first. A cruising state
    always goes somewhere new, so that is no progress.
    """

    def __init__(self, gauge: Gauge) -> None:
        self._gauge, self._placed = gauge, np.flatnonzero(~is_cruising(gauge.problem))
        self.restart()

    def restart(self) -> None:
        """Forget the way so far."""
        self._nearest, self._since = math.inf, 0  # since the last progress, and the step of that
        self._lowest = np.full(len(self._placed), np.inf)  # a box round the places visited
        self._highest = -self._lowest
        self._sizes: Array | None = None

    def stall(
        self,
        trigger: Trigger,
        deviation: Deviation,
        allowance: Allowance,
        watched: NDArray[np.bool_],
        away: NDArray[np.bool_],
    ) -> str:
        """Take in a trigger. Describe the stall if there is one, or else return "".

        Args:
            watched: Marks the signals that the distance is measured in.
            away: Marks those of them that are not near enough.
        """
        if self._sizes is None:
            self._sizes, self._since = allowance.sizes, trigger.step
        if self._has_progressed(deviation.errors / self._sizes, watched):
            self._since = trigger.step
        steps = trigger.step - self._since
        if steps < allowance.patience or not away.any():
            return ""
        return self._describe(trigger, deviation, away, steps)

    def _has_progressed(self, errors: Array, watched: NDArray[np.bool_]) -> bool:
        distance, place = float(np.linalg.norm(errors[watched])), errors[self._placed]
        beyond = np.maximum(self._lowest - place, place - self._highest).max(initial=0)
        if not (distance < (1 - _GAIN) * self._nearest or beyond > _GAIN * distance):
            return False
        self._nearest = distance
        self._lowest = np.minimum(self._lowest, place)
        self._highest = np.maximum(self._highest, place)
        return True

    def _describe(
        self, trigger: Trigger, deviation: Deviation, away: NDArray[np.bool_], steps: int
    ) -> str:
        problem, names = self._gauge.problem, self._gauge.names
        signals = [Variable(name) for name in itertools.compress(names, away)]
        aim = "the end of the reference" if trigger.reference else "the target"
        text = (
            f"the plant is at ({point_text(signals, deviation.values[away])}), and for {steps} "
            f"steps has come no nearer to {aim} ({point_text(signals, deviation.wanted[away])}). "
        )
        if not (away & self._gauge.is_weighted).any():
            return f"{text}The cost has no weight on {', '.join(each.name for each in signals)}"
        text += (
            "Look for a limit or a constraint in the way, or try a longer horizon or a lower "
            "trigger_slack"
        )
        if trigger.reference:
            text += ". What the reference does not list is still drawn to its own target"
        if problem.parameters and problem.settings.steady_input == "declared":
            text += (
                ". A parameter off the centre of its range leaves an offset too, unless "
                "controller.steady_input is learned, as in format 2"
            )
        return text
