"""The outcome of a trigger's solves, and the discount that the choice of interval rests on."""

from __future__ import annotations

from dataclasses import dataclass

from stampc_core.arrays import Array
from stampc_core.problem.problem import Settings
from stampc_core.verification.gate import CertifiedPlan

OUT_OF_TIME = "the time budget ran out"
NOT_CONVERGED = "the solver did not converge"


@dataclass(frozen=True, eq=False)
class Schedule:
    """The chosen plan, if there is one, and its interval.

    Attributes:
        values: See `Decision.values`.
        reason: Why there is no plan, or why it may not be the best. Otherwise it is empty.
        proviso: What the plan's proof counts on, beyond what the samples show.
    """

    plan: CertifiedPlan | None
    interval: int
    values: Array
    reason: str = ""
    proviso: str = ""


def adapted_beta(settings: Settings, whole: float, present: float) -> float:
    """Return `min(beta * whole / present, beta_max)`, for the diameters of V and of the set."""
    if present >= whole:
        return settings.beta
    return min(settings.beta * whole / present, settings.beta_max) if present else settings.beta_max
