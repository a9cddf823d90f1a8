"""Starting solves, each from what the last trigger found."""

from __future__ import annotations

import math
import weakref
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.events import Progress
from stampc_core.minmax.coefficients import GAIN
from stampc_core.minmax.diagnosis import diagnosis
from stampc_core.minmax.instance import Instance, Objective, Request, Situation
from stampc_core.minmax.oracle import EXACT, SEARCHED
from stampc_core.minmax.scenarios import SPREAD, Scenarios
from stampc_core.minmax.solve import Solve
from stampc_core.minmax.starts import Starts
from stampc_core.minmax.workspace import Workspace
from stampc_core.numerics.translation import translated
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.problem.problem import Problem
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.constraints import COST, ConstraintTable

# A solve starts from the last one's gains, within this range, and from its recent scenarios.
_WARM_GAINS = -1, 4
_WARM_AGE = 4


class _WarmStart(NamedTuple):
    scenarios: Scenarios
    gains: Array
    uncertainty: Uncertainty


class Planner:
    """Starts the solves for one augmented model. Only its warm starts affect later solves."""

    def __init__(self, model: Problem, progress: Progress | None = None) -> None:
        self._workspace = Workspace(model, progress)
        self.accuracy = EXACT if self._workspace.layout.is_enumerable else SEARCHED
        self._objectives = weakref.WeakKeyDictionary[ConstraintTable, Objective]()
        self.reset()

    def reset(self) -> None:
        """Forget the warm starts."""
        self._warm: dict[int, _WarmStart] = {}

    def prepare(self, limits: ConstraintTable) -> Objective:
        """Return a target's objective, which is computed once. Any thread may call this."""
        if (objective := self._objectives.get(limits)) is None:
            objective = self._objectives[limits] = Objective.of(limits)
        return objective

    def situation(
        self, start: Polytope, uncertainty: Uncertainty, limits: ConstraintTable
    ) -> Situation:
        """Prepare what the solves for one sample and one target share."""
        starts = Starts.within(uncertainty, self._workspace.layout)
        return Situation(start, uncertainty, limits, self.prepare(limits), starts)

    def start(self, situation: Situation, request: Request) -> Solve:
        """Begin a solve, from the terminal law and the sequences that mattered last time."""
        instance, spread = Instance(self._workspace, situation, request), situation.starts.spread
        if warm := self._warm.get(request.open_loop):
            scenarios = _recent(warm.scenarios, warm.uncertainty, situation)
            return Solve(instance, self.accuracy, instance.seed(warm.gains), scenarios)
        multipliers = np.full(SPREAD, 1 / SPREAD)
        scenarios = Scenarios(np.full(SPREAD, COST), spread, multipliers, np.zeros(SPREAD))
        return Solve(instance, self.accuracy, instance.seed(), scenarios)

    def keep(self, solve: Solve) -> None:
        """Let a solve warm-start the next one of its kind, unless it ran into trouble."""
        open_loop = solve.instance.request.open_loop
        if solve.ended:
            self._warm.pop(open_loop, None)
        elif solve.estimate < math.inf:
            gains = solve.coefficients.reshape(self._workspace.shape)[:, GAIN]
            gains = np.minimum(np.maximum(gains, _WARM_GAINS[0]), _WARM_GAINS[1])
            uncertainty = solve.instance.situation.uncertainty
            self._warm[open_loop] = _WarmStart(solve.scenarios, gains, uncertainty)

    def least_violation(
        self, situation: Situation, beta: float, deadline: Deadline
    ) -> tuple[Array, str]:
        """Return the one input, not certified, that passes the limits least, and a diagnosis."""
        solve = self.start(situation, Request(1, 0, beta))
        solve.penalties = solve.penalties.copy()
        solve.penalties[-1] /= 1000  # the plant's own limits come before the terminal set
        while not solve.ended and not solve.incumbent:
            solve.advance(deadline)
        policy = solve.instance.policy(solve.coefficients)
        return policy.inputs(0, situation.start.lower), diagnosis(solve)


@translated
def _recent(scenarios: Scenarios, before: Uncertainty, situation: Situation) -> Scenarios:
    """Return the scenarios that were lately active, at the same places in a new uncertainty."""
    is_recent = scenarios.ages < _WARM_AGE
    is_recent[:SPREAD] = True
    kept = scenarios.keeping(np.flatnonzero(is_recent))
    kept.sequences[:] = situation.uncertainty.place(before.shares(kept.sequences))
    kept.sequences[:SPREAD] = situation.starts.general[:SPREAD]
    return kept
