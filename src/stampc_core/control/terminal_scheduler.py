"""The largest H with `V(H) <= V(1) + slack`, for plans that end in the problem's own terminal set.

Each value lies between a lower estimate and the cost of a certified plan. The two solves of a
comparison advance only until those ranges settle it. Only the chosen plan is then solved in full.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from stampc_core.budget import Deadline, OutOfBudgetError
from stampc_core.control.schedule import NOT_CONVERGED, OUT_OF_TIME, Schedule
from stampc_core.minmax.diagnosis import diagnosis
from stampc_core.minmax.instance import Request, Situation
from stampc_core.minmax.planner import Planner
from stampc_core.minmax.solve import Solve
from stampc_core.problem.problem import Settings


class TerminalScheduler:
    """One trigger's solves.

    Args:
        optional: Give up early, because the controller can plan with a backup tail instead.
    """

    def __init__(
        self,
        planner: Planner,
        situation: Situation,
        settings: Settings,
        beta: float,
        slack: float,
        deadline: Deadline,
        optional: bool,
    ) -> None:
        self._planner, self._situation, self._settings = planner, situation, settings
        self._beta, self._deadline, self._optional = beta, deadline, optional
        self._slack = slack
        self._spares, self._accuracy = settings.spare_steps, planner.accuracy
        self._solves: dict[int, Solve] = {}

    def schedule(self, every_value: bool) -> Schedule:
        """Choose the interval and its plan. With `every_value`, also find each V(H)."""
        try:
            chosen = self._choose()
            while not chosen.incumbent and self._spares and not self._optional:
                self._spares -= 1  # better fewer spares than no plan
                self._solves = {}
                chosen = self._choose()
            self._converge(chosen, self._accuracy.plan)
        except OutOfBudgetError:
            chosen = self._best_so_far()
        plan, reason = chosen.incumbent, self._shortcoming(chosen)
        with contextlib.suppress(OutOfBudgetError):
            for interval in range(1, self._settings.max_interval + 1) if every_value else ():
                self._converge(self._solve(interval), self._accuracy.comparison)

        values = np.full(self._settings.max_interval, np.nan)
        for interval, solve in self._solves.items():
            self._planner.keep(solve)
            if solve.incumbent or solve.ended:
                values[interval - 1] = solve.value
        return Schedule(plan, chosen.instance.request.interval, values, reason)

    def _solve(self, interval: int) -> Solve:
        if interval not in self._solves:
            request = Request(interval, self._spares, self._beta, self._optional)
            self._solves[interval] = self._planner.start(self._situation, request)
            self._solves[interval].advance(self._deadline)
        return self._solves[interval]

    def _choose(self) -> Solve:
        first = self._solve(1)
        for interval in range(self._settings.max_interval, 1, -1):
            if self._qualifies(self._solve(interval), first):
                return self._solves[interval]
            # A longer interval only has less freedom, so it is infeasible if the first is. If the
            # first merely lacks a proof, go on, unless there is something cheaper to try.
            if first.is_infeasible or (first.has_failed and (self._optional or self._spares)):
                break
        self._converge(first, self._accuracy.plan)
        return first

    def _qualifies(self, solve: Solve, first: Solve) -> bool:
        """Decide `V(H) <= V(1) + slack`, advancing whichever solve leaves more doubt."""
        slack, accuracy = self._slack, self._accuracy
        while True:
            if solve.incumbent and (
                solve.value <= first.lower_estimate + slack or first.has_failed
            ):
                return True
            if (
                solve.has_failed
                or first.is_infeasible
                or solve.lower_estimate > first.value + slack
            ):
                return False
            unsettled = [each for each in (solve, first) if not each.is_done(accuracy.comparison)]
            if not unsettled:
                return solve.value <= first.value + slack
            # To say yes, this value must come down and the first one's lower estimate must go up.
            # To say no, it is the other way round.
            if solve.estimate <= first.estimate + slack:
                gaps = solve.value - solve.estimate, first.estimate - first.lower_estimate
                if not solve.is_done(accuracy.plan):
                    gaps = math.inf, gaps[1]  # the chosen plan has to converge anyway
            else:
                gaps = solve.estimate - solve.lower_estimate, first.value - first.estimate
            max(unsettled, key={solve: gaps[0], first: gaps[1]}.__getitem__).advance(self._deadline)

    def _converge(self, solve: Solve, tolerance: float) -> None:
        while not solve.is_done(tolerance):
            solve.advance(self._deadline)

    def _best_so_far(self) -> Solve:
        """Return the solve of the longest certified plan that is not known to cost too much."""
        first = self._solves[1]
        threshold = first.value + self._slack
        for interval in sorted(self._solves, reverse=True):
            if self._solves[interval].incumbent and self._solves[interval].value <= threshold:
                return self._solves[interval]
        return first

    def _shortcoming(self, solve: Solve) -> str:
        if self._deadline.cutoff is not None:
            return OUT_OF_TIME
        if not solve.incumbent:
            return diagnosis(solve)
        return "" if solve.is_within(10 * self._accuracy.plan) else NOT_CONVERGED
