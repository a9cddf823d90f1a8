"""What is wrong with a law: the search's findings, and the repairs that its proof asks for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.minmax.certificate import Certificate
from stampc_core.minmax.scenarios import Cut, Scenarios
from stampc_core.minmax.search import Search
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.verification.constraints import COST

_MARGIN = 1e-4  # the share of a limit's room at the setpoint that a plan leaves for its proof
_WIDEST_MARGIN = 0.9
_MOST_FAILING = 6  # the earliest failures are enough to learn from in one round


@dataclass(frozen=True)
class Accuracy:
    """Shares of a value: how well it is known in a close comparison, and for the plan sent."""

    comparison: float
    plan: float


EXACT, SEARCHED = Accuracy(1e-4, 5e-4), Accuracy(2e-3, 5e-3)
"""Where every corner is tried, and where the worst case is itself only searched for."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """The verdict on a law.

    Attributes:
        cost: The largest cost found.
        ends: Bounds on the states (see `Plan.ends`) if every limit was proved, and else None.
        looseness: If margins were widened, the most by which an enclosure was too wide.
    """

    cost: float
    cuts: list[Cut]
    ends: Array | None
    looseness: float = 0.0


class SeparationOracle:
    """Examines the laws of one solve, and keeps the margins that their proofs turn out to need."""

    def __init__(
        self,
        search: Search,
        certificate: Certificate,
        uncertainty: Uncertainty,
        limits: int,
        accuracy: Accuracy,
    ) -> None:
        self._search, self._certificate, self._uncertainty = search, certificate, uncertainty
        self._tolerance = 0.1 * accuracy.comparison
        self.margins = np.zeros(limits)
        self.relax()

    def relax(self) -> None:
        """Go back to the first margins, and to the whole allowance for splitting."""
        self.margins[COST + 1 :] = _MARGIN
        self._boxes_left = self._certificate.most_boxes

    def accepts(self, scenarios: Scenarios, values: Array) -> bool:
        """Say whether the master's values keep every limit, with enough of its margin."""
        allowed = np.where(self.margins > _MARGIN, 0.1, 0.9) * self.margins
        return bool(((values <= allowed[scenarios.limits]) | (scenarios.limits == COST)).all())

    def examine(
        self, scenarios: Scenarios, expected: float, settled: bool, deadline: Deadline
    ) -> Assessment:
        """Examine the law on the workbench, which the master `expected` to cost at least so much.

        Only a `settled` law is worth a proof by splitting.
        """
        cost, cuts = self._costliest(scenarios, expected)
        bounds, ends = self._certificate.violations(self._uncertainty)
        found, failing = {}, 0
        for limit in (bounds > 0).nonzero()[0].tolist():
            deadline.checkpoint()
            known = starts = scenarios.sequences[scenarios.limits == limit]
            if settled or not len(known):
                starts = np.concatenate([self._certificate.hint(limit, self._uncertainty), known])
            found[limit], sequence = self._search.worst_for(limit, starts, 0.1 * _MARGIN)
            if not (known == sequence).all(axis=1).any():
                cuts.append((limit, sequence))
            failing += found[limit] >= 0
            if failing == _MOST_FAILING:
                break
        if failing or (found and not settled):
            return Assessment(cost, cuts, None)
        proved, repairs, looseness = self._prove(found, deadline)
        return Assessment(cost, repairs + cuts, ends if proved else None, looseness)

    def _costliest(self, scenarios: Scenarios, expected: float) -> tuple[float, list[Cut]]:
        costs, sequences = self._search.costliest(scenarios, self._tolerance * abs(expected))
        known, cuts = set(_keys(scenarios.sequences[: scenarios.limits.searchsorted(COST + 1)])), []
        for index, key in enumerate(_keys(sequences)):
            if costs[index] > expected and key not in known:
                known.add(key)
                cuts.append((COST, sequences[index]))
        return max(costs), cuts

    def _prove(self, found: dict[int, float], deadline: Deadline) -> tuple[bool, list[Cut], float]:
        """Prove limits by splitting, given the largest excess found for each.

        Where that fails there is either a worse sequence, or an enclosure that needs more room.
        """
        proved, repairs, looseness = True, [], 0.0
        for limit, violation in found.items():
            unverified, spent = self._certificate.refine(
                limit, self._uncertainty, self._boxes_left // 3, deadline
            )
            self._boxes_left -= spent
            if unverified is None:
                continue
            proved = False
            deeper, sequence = self._search.worst_for(limit, unverified.suspects, 0.1 * _MARGIN)
            if deeper > violation:
                repairs.append((limit, sequence))
            if deeper < 0:
                gap = unverified.violation - max(violation, deeper)
                self.margins[limit] = min(1.2 * max(gap, self.margins[limit]), _WIDEST_MARGIN)
                looseness = max(looseness, gap)
            if looseness > 1:
                break
        return proved, repairs, looseness


def _keys(rows: Array) -> list[bytes]:
    """Return each row's bytes, by which equal rows are recognised."""
    if not rows.size:
        return [b""] * len(rows)
    keys: list[bytes] = rows.view(f"V{rows.shape[1] * rows.itemsize}")[:, 0].tolist()
    return keys
