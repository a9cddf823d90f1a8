"""The figures of many runs, summed up as their results come, in any order."""

from __future__ import annotations

import array
import bisect
from dataclasses import asdict
from typing import Any

import numpy as np

from stampc_core.simulation.stress.case import Case
from stampc_core.simulation.stress.margins import NEAR, Approach
from stampc_core.simulation.stress.trial import COUNTS, TrialResult

_MOST_CASES = 20
_PERCENTILES = {"min": 0, "median": 50, "p95": 95, "max": 100}


class Tally:
    """Of a run that did not fail, this keeps only the numbers that exact percentiles need.

    Attributes:
        failures: The index, the strategy and the failure of each failed run, by index.
        cases: The cases of the first 20 of those, by index.
    """

    def __init__(self) -> None:
        self.runs = 0
        self.failures: list[tuple[int, str, str]] = []
        self.cases: dict[int, Case] = {}
        self._counts = dict.fromkeys((*COUNTS, "runs_near_limit", "runs_near_input_limit"), 0)
        self._closest: tuple[Approach, int] | None = None
        self._values = array.array("d")  # each run's cost, mean interval and `settled`

    def add(self, result: TrialResult) -> None:
        """Count one run."""
        index, counts = result.trial.index, self._counts
        self.runs += 1
        for name, count in result.counts.items():
            counts[name] += count
        if not result.counts["crashed_runs"]:
            self._values.extend([result.cost, result.mean_interval, *result.settled])
        if result.failure:
            bisect.insort(self.failures, (index, result.strategy, result.failure))
        if result.case:
            self.cases[index] = result.case
            if len(self.cases) > _MOST_CASES:
                del self.cases[max(self.cases)]
        if result.closest_input:
            counts["runs_near_input_limit"] += result.closest_input.margin <= NEAR
        if closest := result.closest:
            counts["runs_near_limit"] += closest.margin <= NEAR
            best = self._closest
            if best is None or (closest.margin, index) < (best[0].margin, best[1]):
                self._closest = closest, index

    def figures(self) -> dict[str, Any]:
        """Return the total of each count, how near limits runs came, and each figure's spread."""
        figures: dict[str, Any] = {"runs": self.runs, "failed_runs": len(self.failures)}
        figures |= self._counts
        best = self._closest
        figures["closest_approach"] = best and {**asdict(best[0]), "run": best[1]}
        spread = np.full((len(_PERCENTILES), 2), np.nan)
        if ended := self.runs - self._counts["crashed_runs"]:
            values = np.frombuffer(self._values).reshape(ended, -1)
            spread = np.transpose([np.percentile(it, [*_PERCENTILES.values()]) for it in values.T])
        parts = {"cost": spread[:, 0], "mean_interval": spread[:, 1], "settled": spread[:, 2:]}
        for name, part in parts.items():
            figures[name] = dict(zip(_PERCENTILES, part.tolist(), strict=True))
        return figures
