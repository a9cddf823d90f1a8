"""A `derivative` model over a part of a step, as graphs."""

from __future__ import annotations

import math

import casadi
import numpy as np
from casadi import SX

from stampc_core.problem.integrators import runge_kutta
from stampc_core.problem.problem import Problem, ranges

MOST_STIFFNESS = {"sample_offset": 2.0, "latency": 1.0, "between_steps": 8.0}
"""The most time constants of the plant's fastest mode that each key's span of time may hold."""

_SUBSTEP = 0.5  # of the fastest time constant


def fastest_rate(problem: Problem) -> float:
    """Return the largest |eigenvalue| of the model at its target, in 1/s."""
    assert problem.derivative is not None
    arguments = problem.derivative.sx_in()
    jacobian = casadi.jacobian(problem.derivative(*arguments), arguments[0])
    middles = (np.mean(ranges(each), axis=0) for each in (problem.parameters, problem.disturbances))
    point = problem.setpoint.state, problem.setpoint.input, *middles
    slope = casadi.Function("slope", arguments, [jacobian])(*point).full()
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(slope, posinf=0, neginf=0))).max())


def displacement(problem: Problem, span: float, refinement: int = 1) -> casadi.Function:
    """Return `(x, u, v, d, t) -> x(t) - x(0)`, for times of up to `span` seconds either way."""
    derivative = problem.derivative
    assert derivative is not None
    (x, *held), time = derivative.sx_in(), SX.sym("t")
    substeps = refinement * max(math.ceil(span * fastest_rate(problem) / _SUBSTEP), 1)
    moved = runge_kutta(lambda way: derivative(x + way, *held), 0 * x, time, substeps)
    return casadi.Function("displacement", [x, *held, time], [casadi.densify(moved)])


def late_start(problem: Problem, x: SX, before: SX, u: SX, v: SX, d: SX, latency: SX) -> SX:
    """Return the start from which `u` alone leads where the plant goes if `before` acts first.

    The input's change is taken as an impulse at the middle of the latency, and traced back to the
    step. That is right to second order in the latency, and exact if the input does not change.
    """
    assert problem.derivative is not None
    derivative = problem.derivative
    middle = x + 0.5 * latency * derivative(x, u, v, d)
    state, held, *others = derivative.sx_in()
    rate = derivative(state, held, *others)
    if rate.is_smooth() and casadi.is_linear(rate, held):
        # With the change as a factor, an enclosure's error vanishes with it.
        push = SX.sym("push", held.numel())
        impulse = casadi.jtimes(rate, held, push)
        parts = [impulse, casadi.jtimes(rate, state, impulse)]
        effects = casadi.Function("effects", [state, held, *others, push], parts)
        impulse, spread = effects(middle, u, v, d, latency * (before - u))
        return x + (impulse - 0.5 * latency * spread)
    rate = derivative(middle, u, v, d)
    impulse = latency * (derivative(middle, before, v, d) - rate)
    return x + (impulse - 0.5 * latency * (derivative(middle + impulse, u, v, d) - rate))
