"""States that need not stay bounded, such as the distance that a car has gone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import casadi
import numpy as np

from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.tracking import states_behind

if TYPE_CHECKING:
    from numpy.typing import NDArray


def uses(function: casadi.Function, argument: int = 0) -> NDArray[np.bool_]:
    """Mark the entries of an argument that each row's graph contains, even under a switch."""
    symbols = function.sx_in()
    places = {each.element_hash(): i for i, each in enumerate(symbols[argument].nonzeros())}
    marks = np.zeros((function.numel_out(0), len(places)), dtype=bool)
    for row, value in zip(marks, casadi.vertsplit(function(*symbols)), strict=True):
        hashes = (each.element_hash() for each in casadi.symvar(value))
        row[[places[each] for each in hashes if each in places]] = True
    return marks


def unwatched(problem: Problem, candidates: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the most candidates on which no limit, no constraint and no other state depends."""
    lower, upper = ranges(problem.states)
    chosen = candidates & np.isinf(lower) & np.isinf(upper)
    if chosen.any() and (constraints := problem.constraints):
        chosen &= ~uses(constraints.general or constraints.function).any(axis=0)
    if chosen.any():
        needs = uses(problem.dynamics)
        while (needed := chosen & needs[~chosen].any(axis=0)).any():
            chosen &= ~needed
    return np.asarray(chosen)


def is_weighted(problem: Problem) -> NDArray[np.bool_]:
    """Mark the states on which the cost depends."""
    behind = states_behind(problem)[len(problem.states) :]
    return np.asarray((problem.Q.diagonal() > 0) | behind.any(axis=0))


def may_cruise(problem: Problem, allowed: NDArray[np.bool_] | bool = False) -> tuple[int, ...]:
    """Return the unwatched integrators that cost nothing, or that are `allowed` to move on."""
    lower, upper = ranges(problem.states)
    candidates = (allowed | ~is_weighted(problem)) & np.isinf(lower) & np.isinf(upper)
    if not candidates.any():
        return ()
    arguments = (problem.derivative or problem.dynamics).sx_in()
    change = (problem.derivative or problem.dynamics)(*arguments)
    if problem.derivative is None:
        change = change - arguments[0]
    for index in np.flatnonzero(candidates).tolist():
        candidates[index] = casadi.jacobian(change[index], arguments[0][index]).is_zero()
    return tuple(np.flatnonzero(unwatched(problem, candidates)).tolist())


def is_cruising(problem: Problem) -> NDArray[np.bool_]:
    """Mark the states that go on moving in a steady state."""
    return np.isin(np.arange(len(problem.states)), problem.cruising)
