"""Starting solves, each from what the last trigger found."""

from __future__ import annotations

import math

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Meter
from stampc_core.minmax.certificate import Certificate
from stampc_core.minmax.goal import Goal
from stampc_core.minmax.oracle import EXACT, SEARCHED, Examiner
from stampc_core.minmax.scenarios import SPREAD, Cases
from stampc_core.minmax.search import Search
from stampc_core.minmax.solve import Request, Solve
from stampc_core.minmax.workspace import Workbench
from stampc_core.prediction.policy import GAIN, OFFSET
from stampc_core.prediction.uncertainty import Region
from stampc_core.verification.constraints import COST

# A solve starts from the last one's gains, within this range, and from its recent cases.
_WARM_GAINS = -1, 4
_WARM_AGE = 4


class Planner:
    """Solves at one state after another. A solve that failed leaves nothing behind."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._search, self._certificate = Search(bench), Certificate(bench)
        self.accuracy = EXACT if bench.layout.is_enumerable else SEARCHED
        self.reset()

    def reset(self) -> None:
        """Forget the warm starts."""
        self._warm: dict[int, tuple[Cases, Array, Region]] = {}

    def pose(self, goal: Goal, state: Array, region: Region) -> None:
        """Set the situation for the solves that follow."""
        self._bench.aim(goal)
        self._bench.state[:] = state
        self._region = region
        self._search.enter(region)
        self._bench.middle[:] = self._search.spread[0]

    def start(self, request: Request) -> Solve:
        """Begin a solve, from the terminal law and the sequences that mattered last time."""
        bench, plain = self._bench, request.interval + request.spares
        bench.law[:] = 0
        if plain in self._warm:
            cases, gains, region = self._warm[plain]
            recent = cases.ages < _WARM_AGE
            recent[:SPREAD] = True
            cases = cases.keeping(recent.nonzero()[0])
            cases.sequences[:] = self._region.place(region.shares(cases.sequences))
            cases.sequences[:SPREAD] = self._search.spread
            bench.stages[plain:, GAIN] = gains[plain:]
        else:
            shares = np.full(SPREAD, 1 / SPREAD)
            cases = Cases(np.full(SPREAD, COST), self._search.spread, shares, np.zeros(SPREAD))
            bench.stages[plain:, GAIN] = 1
        limits = len(bench.goal.limits)
        examiner = Examiner(self._search, self._certificate, self._region, limits, self.accuracy)
        return Solve(bench, examiner, request, bench.seeded(), cases)

    def keep(self, solve: Solve) -> None:
        """Let a solve warm-start the next one of its kind, unless it ran into trouble."""
        plain = solve.request.interval + solve.request.spares
        if solve.ended:
            self._warm.pop(plain, None)
        elif solve.estimate < math.inf:
            gains = solve.law.reshape(self._bench.stages.shape)[:, GAIN]
            gains = np.minimum(np.maximum(gains, _WARM_GAINS[0]), _WARM_GAINS[1])
            self._warm[plain] = solve.cases, gains, self._region

    def least_violation(self, beta: float, meter: Meter) -> tuple[Array, Goal, str]:
        """Return the first input of the law that passes the limits least, its goal, and why."""
        solve, goal = self.start(Request(1, 0, beta)), self._bench.goal
        solve.penalties = goal.penalties.copy()
        solve.penalties[goal.limits.terminal] /= 1000  # the plant's own limits come first
        while not solve.ended and not solve.best:
            solve.advance(meter)
        law = solve.best.law if solve.best else solve.law.reshape(self._bench.stages.shape)
        return goal.frame.setpoint.input + law[:1, OFFSET], goal, self.obstacle(solve)

    def obstacle(self, solve: Solve) -> str:
        """Name the earliest limit that a solve's law clearly fails, or one that is not proved."""
        limits, cases = self._bench.goal.limits, solve.cases
        if not math.isfinite(solve.master.merit):
            return "no plan is feasible: the model is undefined, or overflows, near this state"
        excesses = solve.master.values - solve.examiner.margins[cases.limits]
        excesses[cases.limits == COST] = 0
        # A limit that merely binds is passed by a hair, since the solve did not converge.
        if (failed := cases.limits[excesses > 0.05 * excesses.max()]).size:
            excess = excesses[cases.limits == failed[0]].max()
            return f"no plan is feasible: at best, {limits.entries[failed[0]].describe(excess)}"
        self._bench.law[:] = solve.law
        bounds, _ = self._certificate.excesses(self._region)
        limit = int(bounds[COST + 1 :].argmax()) + 1
        if bounds[limit] <= 0:
            return "the solver did not converge"
        return (
            f"no plan could be proved: in its enclosure, "
            f"{limits.entries[limit].describe(bounds[limit])}. A shorter horizon or narrower "
            "ranges make the enclosure tighter"
        )
