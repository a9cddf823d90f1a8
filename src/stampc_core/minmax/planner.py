"""One value V(H) and its certified plan, by generating sequences.

The master minimises over a few sequences. The search and the certificate then look for what that
law overlooks, and their findings join the master's cases, until there are none.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Meter
from stampc_core.law import GAIN, OFFSET
from stampc_core.minmax.certificate import Certificate
from stampc_core.minmax.goal import Goal
from stampc_core.minmax.limits import COST
from stampc_core.minmax.master import Cases, Master, Optimum
from stampc_core.minmax.plan import Failure, Plan
from stampc_core.minmax.region import Region
from stampc_core.minmax.search import Search
from stampc_core.minmax.workbench import Workbench

_TOLERANCE = 2e-5  # of the value
_MARGIN = 2e-5  # of a limit's room at the setpoint
_MOST_ROUNDS = 40
_MOST_RAISES = 3
DEBUG = False


@dataclass(frozen=True)
class Request:
    """What to solve for: `interval` discounted stages, and `spares` more that are plain too."""

    interval: int
    spares: int
    beta: float
    ceiling: float = math.inf
    optional: bool = False


class Planner:
    """Solves at one state after another. Only proved plans warm-start later solves.

    Attributes:
        best: The cheapest proved plan that the present solve has come across.
    """

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._search, self._certificate = Search(bench), Certificate(bench)
        self._law = bench.law.reshape(bench.layout.horizon, 3, -1)
        self.reset()

    def reset(self) -> None:
        """Forget the warm starts."""
        self._warm: dict[int, tuple[Cases, Array]] = {}
        self.best: Plan | None = None

    def pose(self, goal: Goal, state: Array, region: Region) -> None:
        """Set the situation for the solves that follow."""
        self._bench.aim(goal)
        self._bench.state[:] = state
        self._region = region
        self._search.enter(region)

    def solve(self, request: Request, meter: Meter) -> Plan | Failure:
        """Find the plan with the least worst-case cost, and prove it."""
        master, cases = self._begin(request)
        penalties, raises = self._penalties(), 0
        for _ in range(_MOST_ROUNDS):
            optimum = master.minimise(cases, self._margins, penalties, _TOLERANCE, meter)
            cases = optimum.cases
            if DEBUG:
                print(
                    request.interval,
                    len(cases),
                    optimum.cost,
                    optimum.merit,
                    optimum.converged,
                    master.damping,
                    __import__("stampc_core.minmax.master").minmax.master.COUNT,
                )
            if optimum.converged and optimum.merit > request.ceiling:
                return Failure("", too_costly=True)
            if not self._keeps_limits(optimum):
                raises += 1
                if raises > _MOST_RAISES or request.optional or not math.isfinite(optimum.merit):
                    break
                penalties[COST + 1 :] *= 20
                master.damping = 1e-4
                continue
            findings = self._examine(request, optimum, meter)
            if not findings:
                assert self.best is not None
                self._keep_warm(request, cases)
                return replace(self.best, converged=optimum.converged)
            cases = self._joined(cases, findings)
        return self.best or Failure(self._obstacle(optimum))

    def least_violation(self, beta: float, meter: Meter) -> tuple[Array, str]:
        """Return the first input of the law that passes the limits least, and the worst limit."""
        master, cases = self._begin(Request(1, 0, beta))
        penalties = 100 * self._penalties()
        penalties[COST] = 1
        penalties[self._bench.goal.limits.terminal] /= 1000  # the plant's own limits come first
        for _ in range(_MOST_ROUNDS // 4):
            optimum = master.minimise(cases, self._margins, penalties, 100 * _TOLERANCE, meter)
            doubtful = (self._certificate.excesses(self._region) > 0).nonzero()[0]
            findings = []
            for limit in doubtful:
                excess, sequence = self._worst_for(limit, cases)
                if excess > optimum.excesses[cases.limits == limit].max(initial=0) * 1.01 + _MARGIN:
                    findings.append((limit, sequence))
            if not findings or not math.isfinite(optimum.merit):
                break
            cases = self._joined(optimum.cases, findings)
        first = self._bench.goal.frame.setpoint.input + self._law[:1, OFFSET]
        return first, self._obstacle(optimum)

    def _begin(self, request: Request) -> tuple[Master, Cases]:
        bench, plain = self._bench, request.interval + request.spares
        self.best = None
        self._margins = np.full(len(bench.goal.limits), _MARGIN)
        self._margins[COST] = 0
        bench.discount[: request.interval] = request.beta**-0.5
        bench.discount[request.interval :] = 1
        bench.feedback[:plain], bench.feedback[plain:] = 0, 1
        lower, upper = np.full(self._law.shape, -np.inf), np.full(self._law.shape, np.inf)
        lower[:plain, OFFSET] = bench.goal.least_offset
        upper[:plain, OFFSET] = bench.goal.most_offset
        self._law[:] = 0
        self._law[plain:, GAIN] = 1
        if plain in self._warm:
            cases, law = self._warm[plain]
            cases = replace(cases, sequences=self._region.place(cases.sequences))
        else:
            count = len(self._search.spread)
            cases = Cases(np.full(count, COST), self._search.spread, np.full(count, 1 / count))
        np.clip(self._law, lower, upper, out=self._law)
        return Master(bench, lower.ravel(), upper.ravel()), cases

    def _keep_warm(self, request: Request, cases: Cases) -> None:
        active = cases.keeping((cases.multipliers > 0) | (np.arange(len(cases)) == 0))
        active = replace(active, sequences=self._region.shares(active.sequences))
        self._warm[request.interval + request.spares] = active, self._law.copy()

    def _penalties(self) -> Array:
        penalties = np.full(len(self._margins), 20 * self._bench.goal.terminal.level)
        penalties[COST] = 1
        return penalties

    def _keeps_limits(self, optimum: Optimum) -> bool:
        limits = optimum.cases.limits
        kept = (optimum.excesses <= -0.1 * self._margins[limits]) | (limits == COST)
        return math.isfinite(optimum.merit) and bool(kept.all())

    def _joined(self, cases: Cases, findings: list[tuple[int, Array]]) -> Cases:
        capacity = self._bench.linearise.capacity
        limits, sequences = zip(*findings[: capacity // 2], strict=True)
        return cases.adding(list(limits), np.array(sequences), capacity)

    def _examine(self, request: Request, optimum: Optimum, meter: Meter) -> list[tuple[int, Array]]:
        """Return what the law overlooks. If it is proved, it also competes for `best`."""
        cases = optimum.cases
        known = cases.sequences[cases.limits == COST]
        costs, sequences = self._search.costliest(known, _TOLERANCE * optimum.cost)
        worse = costs > optimum.cost * (1 + 2 * _TOLERANCE)
        worse[1:] &= costs[1:] != costs[:-1]
        findings = [(COST, sequence) for sequence in sequences[worse]]

        meter.checkpoint()
        doubtful = (self._certificate.excesses(self._region) > 0).nonzero()[0]
        ends = self._certificate.states()
        worst = {}
        for limit in doubtful:
            meter.checkpoint()
            worst[limit] = excess, sequence = self._worst_for(limit, cases)
            if excess > -0.5 * self._margins[limit]:
                findings.append((limit, sequence))
        if len(doubtful) and findings:
            return findings
        repairs = [self._prove(limit, worst[limit], meter) for limit in doubtful]
        if unproved := [repair for repair in repairs if repair]:
            return unproved

        value = max(optimum.cost, float(costs[0]))
        if self.best is None or value < self.best.value:
            goal, law = self._bench.goal, self._law.copy()
            plain = goal.frame.setpoint.input + law[: request.interval + request.spares, OFFSET]
            self.best = Plan(goal, law, plain, request.interval, value, False, ends)
        return findings

    def _worst_for(self, limit: int, cases: Cases) -> tuple[float, Array]:
        hint = self._certificate.hint(limit, self._region)
        starts = np.concatenate([hint, cases.sequences[cases.limits == limit]])
        return self._search.worst_for(limit, starts, 0.1 * _MARGIN)

    def _prove(
        self, limit: int, worst: tuple[float, Array], meter: Meter
    ) -> tuple[int, Array] | None:
        """Prove a limit by splitting, or return a repair: a sequence, and perhaps a wider margin."""
        doubt = self._certificate.refine(limit, self._region, meter)
        if doubt is None:
            return None
        found = self._search.worst_for(limit, doubt.suspects, 0.1 * _MARGIN)
        excess, sequence = max(worst, found, key=lambda pair: pair[0])
        if DEBUG:
            print("doubt", self._bench.goal.limits.entries[limit], doubt.excess, excess)
        if excess <= -0.5 * self._margins[limit]:
            # The sequence keeps the limit, so the enclosure is what is too wide: leave it room.
            self._margins[limit] = min(1.1 * doubt.excess - excess + _MARGIN, 0.9)
        return limit, sequence

    def _obstacle(self, optimum: Optimum) -> str:
        """Name the earliest limit that the law fails, or else the one that is not proved."""
        limits, cases = self._bench.goal.limits, optimum.cases
        if not math.isfinite(optimum.merit):
            return "the model is undefined, or overflows, within reach of this state"
        excesses = np.full(len(limits), -np.inf)
        np.maximum.at(excesses, cases.limits, optimum.excesses)
        excesses[COST] = -np.inf
        if (failed := (excesses > 10 * _MARGIN).nonzero()[0]).size:
            return f"at best, {limits.entries[failed[0]].describe(excesses[failed[0]])}"
        bounds = self._certificate.excesses(self._region)
        limit = int(bounds[COST + 1 :].argmax()) + 1
        if bounds[limit] <= 0:
            return "the solver did not converge"
        return f"in the proof, {limits.entries[limit].describe(bounds[limit])}"
