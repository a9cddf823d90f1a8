"""Why a solve has no plan, in words."""

from __future__ import annotations

import math

from stampc_core.minmax.solve import Solve
from stampc_core.verification.constraints import COST
from stampc_core.verification.gate import CertifiedPlan, verify


def diagnosis(solve: Solve) -> str:
    """Name the earliest constraint that the solve's policy clearly fails, or one not proved."""
    situation, indices = solve.instance.situation, solve.scenarios.constraints
    entries = situation.limits.entries
    if not math.isfinite(solve.master.merit):
        return "no plan is feasible: the model is undefined, or overflows, near this state"
    violations = solve.master.values - solve.oracle.margins[indices]
    violations[indices == COST] = 0
    # Skip small violations: an active constraint shows one until the solve has converged.
    if (failed := indices[violations > 0.05 * violations.max()]).size:
        violation = violations[indices == failed[0]].max()
        return f"no plan is feasible: at best, {entries[failed[0]].describe(violation)}"

    policy = solve.instance.policy(solve.coefficients)
    result = verify(policy, situation.start, situation.uncertainty, situation.limits)
    if isinstance(result, CertifiedPlan) or result.violations.max() <= 0:
        return "the solver did not converge"
    index = int(result.violations.argmax())
    return (
        f"no plan could be proved: in its enclosure, "
        f"{entries[index].describe(result.violations[index])}. A shorter horizon or narrower "
        "ranges make the enclosure tighter"
    )
