"""Finds broken limits in a run's recorded data, without relying on the controller's proofs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Event
from stampc_core.numerics.kernel import Kernel, row_by_row
from stampc_core.problem.cruising import uses
from stampc_core.problem.online import constraint_rows
from stampc_core.problem.problem import Problem, Variable, is_measured, noise_bounds
from stampc_core.problem.timing import is_continuous

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from stampc_core.runs.triggers import Triggers

# The simulated plant and these checks round too; anything larger is a real breach.
_ROUNDING = 1e-9


def broken_limits(
    problem: Problem, states: Array, inputs: Array, truth: bool, online: Array
) -> Iterator[Event]:
    """Yield one event for each stretch of steps in which a limit was passed."""
    for what, violation in _violations(problem, states, inputs, truth, online):
        yield from limit_events(what, violation)


def limit_events(what: str, violation: Array) -> Iterator[Event]:
    """Yield the events of one limit, from the amount by which each step passes it."""
    for first, last in _stretches(violation):
        worst = violation[first : last + 1].max()
        length = f" for {last - first + 1} steps" if last > first else ""
        yield Event(first, "limit", f"{what}{length}, by {'up to ' * bool(length)}{worst:.4g}")


def lost_parameters(problem: Problem, parameters: Array, triggers: Triggers) -> Iterator[Event]:
    """Yield one event for each stretch of triggers whose bounds left out the true parameter."""
    known = (triggers.step >= 0) & (triggers.step < len(parameters))
    steps, bounds = triggers.step[known], triggers.parameter_bounds[known]
    return _lost("lost parameter", problem.parameters, steps, parameters[steps], bounds)


def lost_states(problem: Problem, states: Array, triggers: Triggers) -> Iterator[Event]:
    """Yield one event for each stretch of triggers whose tube began without the true state.

    A problem that measures every state at its step claims nothing of a run in which some sample is
    further off than its noise.
    """
    tube = triggers.tube
    known = (triggers.step >= 0) & (triggers.step < len(states)) & (tube.lengths > 0)
    steps, bounds = triggers.step[known], tube.rows[tube.starts[:-1][known]]
    if is_measured(problem).all() and not is_continuous(problem):
        errors = np.abs(triggers.state[known] - states[steps])
        if (errors > noise_bounds(problem) + _ROUNDING).any():
            return iter(())
    return _lost("lost state", problem.states, steps, states[steps], bounds)


def _lost(
    kind: str, variables: Sequence[Variable], steps: NDArray[np.int64], true: Array, bounds: Array
) -> Iterator[Event]:
    violation = np.maximum(bounds[..., 0] - true, true - bounds[..., 1])
    for column, variable in zip(violation.T, variables, strict=True):
        for first, last in _stretches(column):
            yield Event(
                int(steps[first]),
                kind,
                f"the true {variable.name} is outside its estimated bounds until step "
                f"{steps[last]}, by up to {column[first : last + 1].max():.4g}",
            )


def constraint_kernel(problem: Problem, row: int | None = None) -> Kernel:
    """Return the constraints' values, or one's, for rows of states, inputs and online values."""
    (x, u, _, d), online = problem.dynamics.sx_in(), casadi.SX.sym("online", len(problem.online))
    values = casadi.densify(constraint_rows(problem, x, u, 0 * d, online))
    chosen = values if row is None else values[row]
    return row_by_row(casadi.Function("limits", [x, u, online], [chosen]))


def _violations(
    problem: Problem, states: Array, inputs: Array, truth: bool, online: Array
) -> Iterator[tuple[str, Array]]:
    """Yield each limit with the amount by which every step passes it."""
    for state, values in zip(problem.states, states.T, strict=True):
        # A measurement shows a violation only if it passes the limit by more than the noise.
        noise = 0.0 if truth else state.noise
        yield f"{state.name} is above its limit {state.max:g}", values - noise - state.max
        yield f"{state.name} is below its limit {state.min:g}", state.min - values - noise
    for item, values in zip(problem.inputs, inputs.T, strict=True):
        yield f"{item.name} is above its limit {item.max:g}", values - item.max
        yield f"{item.name} is below its limit {item.min:g}", item.min - values
        if item.rate is not None:
            change = np.abs(np.diff(values, prepend=np.nan))
            yield f"{item.name} changes faster than its rate {item.rate:g}", change - item.rate
    if problem.constraints is not None and len(inputs):
        (rows,) = constraint_kernel(problem)(states[:-1], inputs, online[:-1])
        if problem.constraints.general:  # min and max would turn an unknown value into a number
            rows[np.isnan(online[:-1]) @ uses(problem.constraints.general, 3).T] = np.nan
        for label, values in zip(problem.constraints.labels, rows.T, strict=True):
            yield f"the constraint {label} is broken", values


def _stretches(violation: Array) -> Iterator[tuple[int, int]]:
    """Yield the first and last index of each unbroken stretch of positive violation."""
    outside = np.concatenate([[False], violation > _ROUNDING, [False]])
    edges = np.flatnonzero(outside[1:] != outside[:-1]).tolist()
    return zip(edges[::2], (end - 1 for end in edges[1::2]), strict=True)
