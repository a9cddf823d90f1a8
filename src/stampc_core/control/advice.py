"""What a decision's message says of a sample beyond a limit, and of how to avoid a stop."""

from __future__ import annotations

from stampc_core.arrays import Array
from stampc_core.problem.problem import Problem


def outside_limits(problem: Problem, least: Array, most: Array) -> str:
    """Name the limit that a box of states is furthest beyond, or return "" if it meets all."""
    furthest, text = 0.0, ""
    for state, lower, upper in zip(problem.states, least.tolist(), most.tolist(), strict=True):
        if (gap := max(state.min - upper, lower - state.max)) > furthest:
            limit = f"<= {state.max:g}" if lower > state.max else f">= {state.min:g}"
            amount = f"{'at least ' * (lower != upper)}{gap:.4g} {state.unit}"
            furthest, text = gap, f"{state.name} {limit} fails by {amount.strip()} at the sample"
    return text


def how_to_go_on(problem: Problem, is_breach: bool, is_first: bool) -> str:
    """Say what may avoid a stop, beyond what its own reason says."""
    if is_breach:
        advice = "with 'controller.on_violation: steer' it would try to steer on, and not stop"
        return advice if problem.settings.on_violation == "stop" else ""
    if is_first and (names := [state.name for state in problem.states if not state.measured]):
        return f"it may also help to narrow the 'initial' of {' and '.join(names)}"
    return ""
