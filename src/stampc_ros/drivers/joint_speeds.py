"""Finds the joint of a speed that no sensor gives, from the model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import casadi

from stampc_core.problem.problem import Problem
from stampc_ros.drivers.signals import SignalField


def unmeasured_speeds(problem: Problem, given: Sequence[SignalField]) -> Iterator[SignalField]:
    """Yield each unmeasured state that is the velocity of a joint, and is not among `given`.

    That is a state of which the derivative of the joint's position is a constant multiple.
    """
    if problem.derivative is None:
        return
    names = [state.name for state in problem.states]
    symbols = problem.derivative.sx_in()
    rates = problem.derivative(*symbols)
    taken = {it.name for it in given}
    with_speed = {it.joint for it in given if it.field == "velocity"}
    for position in (it for it in given if it.field == "position" and it.joint not in with_speed):
        rate = rates[names.index(position.name)]
        for place, state in enumerate(problem.states):
            if state.measured or state.name in taken:
                continue
            if factor := _factor(rate, symbols[0][place]):
                taken.add(state.name)
                scale = position.scale / factor
                yield SignalField(state.name, "velocity", position.joint, scale=scale)


def _factor(rate: casadi.SX, symbol: casadi.SX) -> float:
    """Return c if `rate` is `c * symbol`, or else 0."""
    slope, rest = casadi.jacobian(rate, symbol), casadi.substitute(rate, symbol, casadi.SX(0))
    return float(slope) if slope.is_constant() and rest.is_zero() else 0.0
