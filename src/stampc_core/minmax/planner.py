"""Starting solves, each from what the last trigger found."""

from __future__ import annotations

import math

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.minmax.certificate import Certificate
from stampc_core.minmax.goal import TerminalIngredients
from stampc_core.minmax.oracle import EXACT, SEARCHED, SeparationOracle
from stampc_core.minmax.scenarios import SPREAD, Scenarios
from stampc_core.minmax.search import Search
from stampc_core.minmax.solve import Request, Solve
from stampc_core.minmax.workspace import Workspace
from stampc_core.prediction.policy import GAIN, OFFSET
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.verification.constraints import COST

# A solve starts from the last one's gains, within this range, and from its recent cases.
_WARM_GAINS = -1, 4
_WARM_AGE = 4


class Planner:
    """Solves at one state after another. A solve that failed leaves nothing behind."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._search, self._certificate = Search(workspace), Certificate(workspace)
        self.accuracy = EXACT if workspace.layout.is_enumerable else SEARCHED
        self.reset()

    def reset(self) -> None:
        """Forget the warm starts."""
        self._warm: dict[int, tuple[Scenarios, Array, Uncertainty]] = {}

    def pose(self, goal: TerminalIngredients, state: Array, uncertainty: Uncertainty) -> None:
        """Set the situation for the solves that follow."""
        self._workspace.aim(goal)
        self._workspace.state[:] = state
        self._uncertainty = uncertainty
        self._search.enter(uncertainty)
        self._workspace.middle[:] = self._search.spread[0]

    def start(self, request: Request) -> Solve:
        """Begin a solve, from the terminal law and the sequences that mattered last time."""
        workspace, open_loop = self._workspace, request.interval + request.spares
        workspace.policy[:] = 0
        if open_loop in self._warm:
            scenarios, gains, uncertainty = self._warm[open_loop]
            recent = scenarios.ages < _WARM_AGE
            recent[:SPREAD] = True
            scenarios = scenarios.keeping(recent.nonzero()[0])
            scenarios.sequences[:] = self._uncertainty.place(
                uncertainty.shares(scenarios.sequences)
            )
            scenarios.sequences[:SPREAD] = self._search.spread
            workspace.stages[open_loop:, GAIN] = gains[open_loop:]
        else:
            shares = np.full(SPREAD, 1 / SPREAD)
            scenarios = Scenarios(
                np.full(SPREAD, COST), self._search.spread, shares, np.zeros(SPREAD)
            )
            workspace.stages[open_loop:, GAIN] = 1
        limits = len(workspace.goal.limits)
        oracle = SeparationOracle(
            self._search, self._certificate, self._uncertainty, limits, self.accuracy
        )
        return Solve(workspace, oracle, request, workspace.seeded(), scenarios)

    def keep(self, solve: Solve) -> None:
        """Let a solve warm-start the next one of its kind, unless it ran into trouble."""
        open_loop = solve.request.interval + solve.request.spares
        if solve.ended:
            self._warm.pop(open_loop, None)
        elif solve.estimate < math.inf:
            gains = solve.policy.reshape(self._workspace.stages.shape)[:, GAIN]
            gains = np.minimum(np.maximum(gains, _WARM_GAINS[0]), _WARM_GAINS[1])
            self._warm[open_loop] = solve.scenarios, gains, self._uncertainty

    def least_violation(
        self, beta: float, deadline: Deadline
    ) -> tuple[Array, TerminalIngredients, str]:
        """Return the first input of the law that passes the limits least, its goal, and why."""
        solve, goal = self.start(Request(1, 0, beta)), self._workspace.goal
        solve.penalties = goal.penalties.copy()
        solve.penalties[goal.limits.terminal] /= 1000  # the plant's own limits come first
        while not solve.ended and not solve.best:
            solve.advance(deadline)
        policy = (
            solve.best.policy if solve.best else solve.policy.reshape(self._workspace.stages.shape)
        )
        return goal.reference.setpoint.input + policy[:1, OFFSET], goal, self.diagnosis(solve)

    def diagnosis(self, solve: Solve) -> str:
        """Name the earliest limit that a solve's law clearly fails, or one that is not proved."""
        limits, scenarios = self._workspace.goal.limits, solve.scenarios
        if not math.isfinite(solve.master.merit):
            return "no plan is feasible: the model is undefined, or overflows, near this state"
        violations = solve.master.values - solve.oracle.margins[scenarios.limits]
        violations[scenarios.limits == COST] = 0
        # A limit that merely binds is passed by a hair, since the solve did not converge.
        if (failed := scenarios.limits[violations > 0.05 * violations.max()]).size:
            violation = violations[scenarios.limits == failed[0]].max()
            return f"no plan is feasible: at best, {limits.entries[failed[0]].describe(violation)}"
        self._workspace.policy[:] = solve.policy
        bounds, _ = self._certificate.violations(self._uncertainty)
        limit = int(bounds[COST + 1 :].argmax()) + 1
        if bounds[limit] <= 0:
            return "the solver did not converge"
        return (
            f"no plan could be proved: in its enclosure, "
            f"{limits.entries[limit].describe(bounds[limit])}. A shorter horizon or narrower "
            "ranges make the enclosure tighter"
        )
