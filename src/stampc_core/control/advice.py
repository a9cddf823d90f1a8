"""What a decision's message says of a sample beyond a limit, and of how to avoid a stop."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from stampc_core.arrays import Array
from stampc_core.problem.problem import Problem


def outside_limits(problem: Problem, gaps: Array, is_exact: NDArray[np.bool_]) -> str:
    """Name the limit that the state is furthest beyond, or return "" if it may be within all.

    Args:
        gaps: By how much each state is at least below its min, and above its max, (2, states).
    """
    is_above, index = np.unravel_index(gaps.argmax(), gaps.shape)
    if not gaps[is_above, index] > 0:
        return ""
    state = problem.states[index]
    limit = f"<= {state.max:g}" if is_above else f">= {state.min:g}"
    amount = f"{'at least ' * (not is_exact[index])}{gaps[is_above, index]:.4g} {state.unit}"
    return f"{state.name} {limit} fails by {amount.strip()} at the sample"


def how_to_go_on(problem: Problem, is_breach: bool, is_first: bool) -> str:
    """Say what may avoid a stop, beyond what its own reason says."""
    if is_breach:
        advice = "with 'controller.on_violation: steer' it would try to steer on, and not stop"
        return advice if problem.settings.on_violation == "stop" else ""
    if is_first and (names := [state.name for state in problem.states if not state.measured]):
        return f"it may also help to narrow the 'initial' of {' and '.join(names)}"
    return ""
