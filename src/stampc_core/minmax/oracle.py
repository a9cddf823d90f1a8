"""The separation oracle: it finds the sequences that the master overlooks, and asks for proofs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.minmax import search
from stampc_core.minmax.instance import Instance
from stampc_core.minmax.scenarios import Cuts, Scenarios
from stampc_core.numerics.rounding import ABSOLUTE
from stampc_core.verification.constraints import COST
from stampc_core.verification.gate import CertifiedPlan, verify
from stampc_core.verification.splitting import Claim, Effort, UnverifiedConstraint

_MARGIN = 1e-4  # the share of a constraint's slack at the setpoint that is left for its proof
_WIDEST_MARGIN = 0.9
_MOST_FAILING = 6  # the earliest failures are enough to learn from in one round
_SPLITTING = 1_500_000  # the work of splitting in one solve, as boxes times `tube_size`


@dataclass(frozen=True)
class Accuracy:
    """Relative tolerances on a value: in a close comparison, and for the plan that is sent."""

    comparison: float
    plan: float


EXACT, SEARCHED = Accuracy(1e-4, 5e-4), Accuracy(2e-3, 5e-3)
"""Where every vertex is tried, and where the worst case is only searched for."""


class Assessment(NamedTuple):
    """What the oracle found out about a policy.

    Attributes:
        cost: The largest cost found.
        plan: The policy as a certified plan, if it was proved.
        looseness: If margins were widened, the most by which an enclosure was too wide.
    """

    cost: float
    cuts: Cuts
    plan: CertifiedPlan | None = None
    looseness: float = 0.0


class SeparationOracle:
    """Examines the policies of one solve.

    Attributes:
        margins: How far inside each constraint the master must stay, for the proof to close.
    """

    def __init__(self, instance: Instance, accuracy: Accuracy) -> None:
        self._instance, self._tolerance = instance, 0.1 * accuracy.comparison
        self.margins = np.zeros(len(instance.situation.limits))
        self.relax()

    def relax(self) -> None:
        """Go back to the first margins, and to the whole allowance for splitting."""
        self.margins[COST + 1 :] = _MARGIN
        self._effort = Effort(_SPLITTING // self._instance.situation.limits.box_bounds.tube_size)

    def accepts(self, scenarios: Scenarios, values: Array) -> bool:
        """Say whether the master's values keep every constraint, with enough of its margin."""
        allowed = np.where(self.margins > _MARGIN, 0.1, 0.9) * self.margins
        indices = scenarios.constraints
        return bool(((values <= allowed[indices]) | (indices == COST)).all())

    def examine(
        self,
        coefficients: Array,
        scenarios: Scenarios,
        expected: float,
        settled: bool,
        deadline: Deadline,
    ) -> Assessment:
        """Search for cuts, and have the policy verified.

        Args:
            expected: The least cost that the master expects. A costlier sequence is a cut.
            settled: Whether the solve has nearly converged. Only then is splitting worth its time.
        """
        tolerance = self._tolerance * abs(expected)
        cost, cuts = search.cost_cuts(self._instance, coefficients, scenarios, expected, tolerance)
        claim = self._instance.claim(coefficients)
        result = verify(claim)
        if isinstance(result, CertifiedPlan):
            return Assessment(cost, cuts, result)

        # A constraint is not proved either because it fails, or because its enclosure is wide.
        found, failing = {}, 0
        for index in (result.bounds > 0).nonzero()[0].tolist():
            deadline.checkpoint()
            known = hints = scenarios.sequences[scenarios.constraints == index]
            if settled or not len(known):
                hints = np.concatenate([_linear_worst_case(claim, index), known])
            found[index], sequence = self._worst_for(coefficients, index, hints)
            if not (known == sequence).all(axis=1).any():
                cuts = cuts.adding([(index, sequence)])
            failing += found[index] >= 0
            if failing == _MOST_FAILING:
                break
        if failing or not settled:
            return Assessment(cost, cuts)

        result = verify(claim, self._effort, deadline)
        if isinstance(result, CertifiedPlan):
            return Assessment(cost, cuts, result)
        repairs, looseness = self._repair(coefficients, result.unverified, found)
        return Assessment(cost, cuts.adding(repairs, in_front=True), None, looseness)

    def _repair(
        self,
        coefficients: Array,
        unverified: Iterable[UnverifiedConstraint],
        found: dict[int, float],
    ) -> tuple[list[tuple[int, Array]], float]:
        """Search where splitting failed. If the constraint holds there, widen its margin.

        `found` has the largest violation that was known for each. Returns the new cuts, and the
        most by which an enclosure was too wide.
        """
        cuts, looseness = [], 0.0
        for each in unverified:
            index = each.index
            violation, sequence = self._worst_for(coefficients, index, each.suspects)
            if violation > found[index]:
                cuts.append((index, sequence))
            if violation < 0:
                gap = each.violation - max(found[index], violation)
                self.margins[index] = min(1.2 * max(gap, self.margins[index]), _WIDEST_MARGIN)
                looseness = max(looseness, gap)
            if looseness > 1:
                break
        return cuts, looseness

    def _worst_for(self, coefficients: Array, index: int, hints: Array) -> tuple[float, Array]:
        return search.worst_for(self._instance, coefficients, index, hints, 0.1 * _MARGIN)


def _linear_worst_case(claim: Claim, index: int) -> Array:
    """Return the sequence that is worst for the linear part of a constraint's enclosure."""
    uncertainty = claim.uncertainty
    _, slopes, _, _ = claim.on_boxes(index, uncertainty.lower[None], uncertainty.upper[None])
    return uncertainty.extreme(slopes / (uncertainty.width + ABSOLUTE))
