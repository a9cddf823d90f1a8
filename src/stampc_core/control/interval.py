"""The choice of the interval: the largest H with `V(H) <= V(1) + trigger_slack`.

Each value is known to lie between a floor and the cost of a proved plan. The two solves of a
comparison advance only until those ranges settle it, and only the chosen plan is then polished.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline, OutOfBudgetError
from stampc_core.minmax.plan import CertifiedPlan
from stampc_core.minmax.planner import Planner
from stampc_core.minmax.solve import Request, Solve
from stampc_core.problem.problem import Settings


@dataclass(frozen=True, eq=False)
class Schedule:
    """The chosen plan, if any, and the value of each interval (see `Decision.values`).

    `reason` says why there is no plan, or why it is not the best, and is otherwise empty.
    """

    plan: CertifiedPlan | None
    values: Array
    reason: str = ""


def adapted_beta(settings: Settings, whole: float, present: float) -> float:
    """Return `min(beta * whole / present, beta_max)`, for the diameters of V and of the set."""
    if present >= whole:
        return settings.beta
    return min(settings.beta * whole / present, settings.beta_max) if present else settings.beta_max


class Scheduler:
    """One trigger's solves, for the situation that the planner has been posed.

    An `optional` goal is one that the controller can do without, so it is given up early.
    """

    def __init__(
        self, planner: Planner, settings: Settings, beta: float, deadline: Deadline, optional: bool
    ) -> None:
        self._planner, self._settings, self._beta, self._deadline = (
            planner,
            settings,
            beta,
            deadline,
        )
        self._optional, self._spares = optional, settings.spare_steps
        self._solves: dict[int, Solve] = {}
        self._fine, self._enough = planner.accuracy.comparison, planner.accuracy.plan

    def schedule(self, every_value: bool) -> Schedule:
        """Choose the interval and its plan. With `every_value`, also find each V(H)."""
        try:
            chosen = self._choose()
            while not chosen.best and self._spares and not self._optional:
                self._spares, self._solves = self._spares - 1, {}  # spares go before the plan does
                chosen = self._choose()
            self._polish(chosen, self._enough)
        except OutOfBudgetError:
            chosen = self._best_so_far()
        plan, reason = chosen.best, self._shortcoming(chosen)
        with contextlib.suppress(OutOfBudgetError):
            for interval in range(1, self._settings.max_interval + 1) if every_value else ():
                self._polish(self._solve(interval), self._fine)

        values = np.full(self._settings.max_interval, np.nan)
        for interval, solve in self._solves.items():
            self._planner.keep(solve)
            if solve.best or solve.ended:
                values[interval - 1] = solve.value
        return Schedule(plan, values, reason)

    def _solve(self, interval: int) -> Solve:
        if interval not in self._solves:
            request = Request(interval, self._spares, self._beta, self._optional)
            self._solves[interval] = self._planner.start(request)
            self._solves[interval].advance(self._deadline)
        return self._solves[interval]

    def _choose(self) -> Solve:
        first = self._solve(1)
        for interval in range(self._settings.max_interval, 1, -1):
            if self._qualifies(self._solve(interval), first):
                return self._solves[interval]
            # A longer interval only has less freedom, but its plan may be easier to prove.
            if first.is_infeasible or (first.has_failed and (self._optional or self._spares)):
                break
        self._polish(first, self._enough)
        return first

    def _qualifies(self, solve: Solve, first: Solve) -> bool:
        slack = self._settings.trigger_slack
        while True:
            if solve.best and (solve.value <= first.lower_estimate + slack or first.has_failed):
                return True
            if (
                solve.has_failed
                or first.is_infeasible
                or solve.lower_estimate > first.value + slack
            ):
                return False
            unsettled = [each for each in (solve, first) if not each.is_done(self._fine)]
            if not unsettled:
                return solve.value <= first.value + slack
            # A yes needs this plan and the first one's floor. A no needs the opposite.
            if solve.estimate <= first.estimate + slack:
                gaps = {
                    solve: solve.value - solve.estimate,
                    first: first.estimate - first.lower_estimate,
                }
                if not solve.is_done(self._enough):
                    gaps[solve] = math.inf  # the chosen plan has to be polished anyway
            else:
                gaps = {
                    solve: solve.estimate - solve.lower_estimate,
                    first: first.value - first.estimate,
                }
            max(unsettled, key=gaps.__getitem__).advance(self._deadline)

    def _polish(self, solve: Solve, tolerance: float) -> None:
        while not solve.is_done(tolerance):
            solve.advance(self._deadline)

    def _best_so_far(self) -> Solve:
        """The longest proved plan that is not known to cost too much."""
        first = self._solves[1]
        threshold = first.value + self._settings.trigger_slack
        for interval in sorted(self._solves, reverse=True):
            if self._solves[interval].best and self._solves[interval].value <= threshold:
                return self._solves[interval]
        return first

    def _shortcoming(self, solve: Solve) -> str:
        if self._deadline.cutoff is not None:
            return "the time budget ran out"
        if not solve.best:
            return self._planner.diagnosis(solve)
        return "" if solve.is_within(10 * self._enough) else "the solver did not converge"
