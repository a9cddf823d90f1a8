"""What an uncertainty does to the plant at rest at its target, under each design of feedback."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import LinearLaw
from stampc_core.tightening.back_off import row_sizes
from stampc_core.tightening.linear_tube import LinearTube
from stampc_core.tightening.nominal import NominalProblem
from stampc_core.tightening.regulator import Feedback
from stampc_core.tightening.small_gain import loop_gain
from stampc_core.verification.enclosures import Enclosures

_MODEST = 0.3  # of the room to a limit, which a design's tube may take up
_MODEST_GAIN = 0.35  # of the loop through the remainder
_LEAST_ROOM = 0.2  # of a size, since a plan can rest a little way from a target that is on a limit


class Survey:
    """Ranks the designs by the linear tube about the path that stays at the target.

    Args:
        problem: A nominal problem that starts at its target.

    Attributes:
        spans: The widths of the parameters' ranges that it is about.
    """

    def __init__(self, problem: NominalProblem, forecast: Forecast, enclosures: Enclosures) -> None:
        self._enclosures, limits = enclosures, enclosures.limits
        self._problem, self._forecast, self.regulator = problem, forecast, problem.regulator
        points = problem.aims.points[:-1]
        self._path = path = problem.path(points, problem.start)
        rows, count = path.rows[-1, : len(limits.lower)], len(limits.lower)
        room = np.minimum(limits.upper - rows, rows - limits.lower)
        self._room = np.maximum(room, _LEAST_ROOM * row_sizes(problem, path)[:count])
        anchor = forecast.anchor
        self.spans = anchor.upper - anchor.lower
        self._slopes = self.regulator.slopes_within(anchor.lower, anchor.upper)

    @cached_property
    def is_modest(self) -> bool:
        """Whether the user's own design takes up little of the room to the limits."""
        return self._usage(self.regulator.own) <= _MODEST

    @cached_property
    def best(self) -> Feedback:
        """The user's own design if its tube is modest, or else the most promising."""
        return self.regulator.own if self.is_modest else self._ranking[0]

    def designs(self) -> Iterator[Feedback]:
        """Yield every design, the most promising first."""
        yield self.best
        yield from (each for each in self._ranking if each is not self.best)

    def value(self, beta: float) -> float:
        """Return V(1) at the target."""
        value = self._tube(self.best).worst_cost(1, 1, beta)
        return value if np.isfinite(value) else 0.0

    def law(self, feedback: Feedback) -> LinearLaw:
        """Return a design's linear law at the target."""
        return self._tube(feedback).policy(0).law

    @cached_property
    def _ranking(self) -> list[Feedback]:
        designs = self.regulator.own, *self.regulator.alternatives
        return sorted(designs, key=lambda each: max(round(self._usage(each), 3), _MODEST))

    def _tube(self, feedback: Feedback) -> LinearTube:
        return LinearTube(self._problem, self._path, feedback, self._forecast)

    def _usage(self, feedback: Feedback) -> float:
        """Estimate the largest share of the room to a limit that a design's tube takes up.

        The tube grows as the loop's slowest decay falls, and the parameters can make that slower.
        """
        tube, states = self._tube(feedback), self._problem.layout.states
        slopes = np.concatenate([self._problem.step_slopes(self._path)[:1], self._slopes])
        closed = slopes[..., :states] + slopes[..., states:] @ tube.gains[-1]
        usage = (tube.widths(1) / self._room).max()
        if not np.isfinite(usage + closed.sum()):
            return np.inf
        settling = self._problem.stages.ending.settling
        decays = 1 - np.abs(np.linalg.eigvals(closed[:, settling][..., settling])).max(
            axis=1, initial=0
        )
        if not decays.min() > 0:
            return np.inf
        usage = float(usage * decays[0] / decays.min())
        if not self._enclosures.is_delicate:
            return usage
        w, regulator = self._forecast.zonotopes, self.regulator
        couplings = regulator.design.couplings(regulator.steady, w.lower[-1], w.upper[-1])
        gain = loop_gain(
            *tube.last_loop(), couplings * settling[:, None], self._enclosures.matching
        )
        return max(usage / max(1 - gain, 0.1), _MODEST * gain / _MODEST_GAIN)
