"""Why a solve has no plan, in words."""

from __future__ import annotations

import math

from stampc_core.minmax.solve import Solve
from stampc_core.verification.constraints import COST
from stampc_core.verification.gate import CertifiedPlan, verify

_FOR_A_LIMIT = "Try a start further from that limit, or wider limits on the inputs"
_FOR_THE_TERMINAL_SET = "Try a longer horizon, or remove `terminal:` to plan with a backup tail"


def diagnosis(solve: Solve) -> str:
    """Name the earliest constraint that the solve's policy clearly fails, or one not proved."""
    situation, indices = solve.instance.situation, solve.scenarios.constraints
    entries = situation.limits.entries
    if not math.isfinite(solve.master.merit):
        return "no plan was found: along the inputs that were tried, the model gave no finite state"
    violations = solve.master.values - solve.oracle.margins[indices]
    violations[indices == COST] = 0
    # Skip small violations: an active constraint shows one until the solve has converged.
    if (failed := indices[violations > 0.05 * violations.max()]).size:
        violation = violations[indices == failed[0]].max()
        failure, is_terminal = entries[failed[0]].describe(violation), failed[0] == len(entries) - 1
        advice = _FOR_THE_TERMINAL_SET if is_terminal else _FOR_A_LIMIT
        return f"no plan was found: in the best attempt, {failure}. {advice}"

    result = verify(solve.instance.claim(solve.coefficients))
    if isinstance(result, CertifiedPlan) or result.bounds.max() <= 0:
        return "the solver did not converge"
    index = int(result.bounds.argmax())
    return (
        f"no plan could be proved: in its enclosure, "
        f"{entries[index].describe(result.bounds[index])}. A shorter horizon or narrower "
        "ranges make the enclosure tighter"
    )
