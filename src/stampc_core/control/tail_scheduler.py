"""The largest H with `V(H) <= V(1) + slack`, for plans with a backup tail.

All intervals share one nominal path for as long as their tubes fit about it, so a value costs only
a search for the worst case. The interval is found by bisection, and only its plan is proved.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline, OutOfBudgetError
from stampc_core.control.schedule import NOT_CONVERGED, OUT_OF_TIME, Schedule
from stampc_core.problem.problem import Settings
from stampc_core.tightening.attempt import Attempt
from stampc_core.tightening.guesses import Task
from stampc_core.tightening.planner import TailPlanner
from stampc_core.verification.gate import CertifiedPlan

_UNFORESEEN = 0.1  # of V(1) and the slack, which the terminal cost may miss over one interval
_ALWAYS_TRUSTED = 4  # steps

Slack = Callable[[Attempt], float]
"""Gives the trigger's slack, for an attempt whose path is solved."""


class TailScheduler:
    """Chooses the interval at each trigger. It remembers how long a one could last be proved."""

    def __init__(self, planner: TailPlanner, settings: Settings) -> None:
        self._planner, self._settings = planner, settings
        self.reset()

    def reset(self) -> None:
        """Forget the earlier triggers."""
        self._planner.reset()
        self._longest = self._last = self._settings.max_interval

    def schedule(
        self, task: Task, beta: float, slack: Slack, deadline: Deadline, every_value: bool
    ) -> Schedule:
        """Choose the interval and its plan. With `every_value`, also find each V(H)."""
        settings = self._settings
        choice = None
        try:
            for attempt in self._planner.attempts(task, deadline):
                for spares in range(settings.spare_steps, -1, -1):  # fewer spares beat no plan
                    choice = _Choice(attempt, settings.max_interval, spares, beta, slack)
                    if plan := choice.plan(self._longest, self._last):
                        found = self._by_detour(task, choice, deadline) or (choice, plan)
                        return self._adopt(task, *found, every_value)
                    choice = None
        except OutOfBudgetError:
            if choice:  # so that short budgets add up to a plan
                self._planner.keep(task, choice.attempt)
                self._longest = choice.interval if choice.has_shortened else self._longest
            return Schedule(None, 0, np.full(settings.max_interval, np.nan), OUT_OF_TIME)
        reason = f"no plan was found: {self._planner.shortfall.text}"
        return Schedule(None, 0, np.full(settings.max_interval, np.inf), reason)

    def _by_detour(
        self, task: Task, first: _Choice, deadline: Deadline
    ) -> tuple[_Choice, CertifiedPlan] | None:
        """Return a cheaper plan than one that is stuck, if there is time to find one."""
        with contextlib.suppress(OutOfBudgetError):
            if attempt := self._planner.detour(task, first.attempt, deadline):
                choice = first.like(attempt)
                if plan := choice.plan(self._longest, self._last):
                    return choice, plan
        return None

    def _adopt(
        self, task: Task, choice: _Choice, plan: CertifiedPlan, every_value: bool
    ) -> Schedule:
        if every_value:
            plan = choice.among_every_value() or plan
        interval, attempt = choice.interval, choice.attempt
        self._planner.keep(task, attempt)
        # A failed interval is dear, so after one the next triggers feel their way back up.
        longest = interval + 1 + interval // 4 if choice.has_shortened else 2 * self._longest
        self._longest, self._last = min(longest, self._settings.max_interval), interval
        reason = "" if attempt.solver.has_converged else NOT_CONVERGED
        return Schedule(plan, interval, choice.settled_values(), reason)


class _Choice:
    """The values of one attempt, with so many spare steps."""

    def __init__(self, attempt: Attempt, most: int, spares: int, beta: float, slack: Slack) -> None:
        self.attempt, self._spares, self._beta, self._slack = attempt, spares, beta, slack
        self.values = np.full(most, np.nan)
        self.interval, self.has_shortened = 0, False

    def like(self, attempt: Attempt) -> _Choice:
        """Return the same choice for another attempt."""
        return _Choice(attempt, len(self.values), self._spares, self._beta, self._slack)

    def plan(self, longest: int, guess: int) -> CertifiedPlan | None:
        """Return the plan of the largest interval up to `longest` that qualifies and is proved."""
        attempt, spares = self.attempt, self._spares
        if attempt.fit_clear():  # far from the limits, the first proof nearly always passes
            self._compare(longest, guess)
            if plan := attempt.certify_as_it_is(self.interval + spares):
                return plan
        before = attempt.solver.copy()
        if not attempt.fit(1 + spares):
            if not attempt.forget():
                return None
            attempt.solver = before
            if not attempt.fit(1 + spares):
                return None
        self._compare(longest, guess)
        while True:
            if plan := self._proved(self.interval):
                return plan
            attempt.solver = self._first.copy()
            if self.interval == 1:
                return None
            self.interval, self.has_shortened = max(2 * self.interval // 3, 1), True

    def among_every_value(self) -> CertifiedPlan | None:
        """Solve for the other intervals too. Return a longer one's plan if that proves better."""
        attempt, chosen, values = self.attempt, self.attempt.solver, self.values
        with contextlib.suppress(OutOfBudgetError):
            for interval in (each for each in range(2, len(values) + 1) if each != self.interval):
                attempt.solver = self._first.copy()
                if self._refit(interval) == np.inf and interval > self.interval:
                    values[interval:] = np.inf  # a longer interval only has less freedom
                    break
            for interval in range(self._trusted, self.interval, -1):
                attempt.solver = self._first.copy()
                if values[interval - 1] <= self._threshold and (plan := self._proved(interval)):
                    self.interval = interval
                    return plan
        attempt.solver = chosen
        return None

    def settled_values(self) -> Array:
        """Return the values, but none of a longer interval that qualified and was not tried."""
        is_longer = np.arange(len(self.values)) >= self.interval
        return np.where(is_longer & (self.values <= self._threshold), np.nan, self.values)

    def _compare(self, longest: int, guess: int) -> None:
        """Begin a piece of work, and choose the interval by the values along the present path."""
        self.attempt.deadline.checkpoint()
        self._first, self._tube = self.attempt.solver.copy(), self.attempt.tube
        self.values[:] = np.nan
        self._threshold = self._value(1) * (1 + 1e-9) + self._slack(self.attempt)
        self._trusted = self._trusted_steps()
        self.interval = self._largest(min(longest, self._trusted), guess)

    def _trusted_steps(self) -> int:
        """Return for how long the path may be played before its horizon has to move on.

        Where the terminal cost is wrong, a path's late stages are short-sighted. Periodic MPC
        never plays those, and no V(H) shows their harm, which comes after the horizon.
        """
        unforeseen = self._first.problem.unforeseen_cost(self._first.path)
        allowed, most = _UNFORESEEN * self._threshold, len(self.values)
        if not unforeseen * most > allowed > 0:
            return most
        return min(max(int(allowed / unforeseen), _ALWAYS_TRUSTED), most)

    def _largest(self, longest: int, guess: int) -> int:
        """Search the values along the first path: outwards from a guess, and then by bisection."""
        low, high, probe, stride = 1, longest + 1, min(max(guess, 2), longest), 1
        while high - low > 1:
            if not low < probe < high:
                probe, stride = (low + high) // 2, 0
            if self._value(probe) <= self._threshold:
                low, probe = probe, probe + stride
            else:
                high, probe = probe, probe - stride
            stride *= 2
        return low

    def _proved(self, interval: int) -> CertifiedPlan | None:
        if interval > 1 and not self._refit(interval) <= self._threshold:
            return None
        plan = self.attempt.certify(interval + self._spares, may_split=interval == 1)
        if plan is None:
            self.values[interval - 1] = np.inf
        return plan

    def _refit(self, interval: int) -> float:
        """Fit the path to an interval's own tube, and return the value there."""
        attempt, open_loop = self.attempt, interval + self._spares
        if not attempt.fit(open_loop):
            self.values[interval - 1] = np.inf
        elif attempt.solver.path is not self._first.path or np.isnan(self.values[interval - 1]):
            self.values[interval - 1] = attempt.tube.worst_cost(interval, open_loop, self._beta)
        return float(self.values[interval - 1])

    def _value(self, interval: int) -> float:
        self.attempt.deadline.interrupt()
        value = self._tube.worst_cost(interval, interval + self._spares, self._beta)
        self.values[interval - 1] = value
        return value
