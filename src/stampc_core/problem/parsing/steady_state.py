"""The steady state of a problem that is being read, and the states that cruise in it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.errors import ProblemError
from stampc_core.problem.cruising import may_cruise
from stampc_core.problem.problem import Problem, Setpoint, State
from stampc_core.problem.steady import Equilibria

if TYPE_CHECKING:
    from numpy.typing import NDArray


def with_guess(state: State) -> State:
    """Mark a state whose target is the word `free`, and give it a value to start from."""
    return _freed(state) if isinstance(state.target, str) else state


def with_steady_state(
    problem: Problem, *, aimless: NDArray[np.bool_], search_widely: bool
) -> Problem:
    """Return the problem with its steady state solved for, and with the states that cruise.

    Only if the target as written is no steady state may the `aimless` states take other values,
    and may they and the free ones move on whatever their weight.
    """
    if problem.terminal is None:
        problem = replace(problem, cruising=may_cruise(problem))
    try:
        return _solved(problem, search_widely)
    except ProblemError:
        for looser in _loosened(problem, aimless):
            with contextlib.suppress(ProblemError):
                found = _solved(looser, search_widely)
                pairs = zip(found.states, problem.states, strict=True)
                return replace(found, states=tuple(replace(a, free=b.free) for a, b in pairs))
        raise


def _loosened(problem: Problem, aimless: NDArray[np.bool_]) -> Iterator[Problem]:
    pairs = zip(problem.states, aimless, strict=True)
    states = tuple(_freed(state) if is_aimless else state for state, is_aimless in pairs)
    guess = Setpoint(np.array([state.target for state in states]), problem.setpoint.input)
    looser = replace(problem, states=states, setpoint=guess)
    if aimless.any():
        yield looser
    cruising = may_cruise(problem, np.array([state.free for state in states]))
    if problem.terminal is None and cruising != problem.cruising:
        yield replace(looser, cruising=cruising)


def _freed(state: State) -> State:
    centre = (state.min + state.max) / 2
    guess = centre if np.isfinite(centre) else min(max(0.0, state.min), state.max)
    return replace(state, free=True, target=guess)


def _solved(problem: Problem, search_widely: bool) -> Problem:
    setpoint, note = Equilibria(problem).settle(problem.setpoint, search_widely=search_widely)
    states = zip(problem.states, setpoint.state.tolist(), strict=True)
    return replace(
        problem,
        states=tuple(replace(state, target=value) for state, value in states),
        setpoint=setpoint,
        notes=(*problem.notes, note) if note else problem.notes,
    )
