"""States along which a plant is the same everywhere, such as a free body's position.

One proof of invariance then serves every target that differs only in those states.
"""

from __future__ import annotations

from dataclasses import replace

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import frozen
from stampc_core.problem.problem import Problem, State


def recentred(problem: Problem) -> Problem | None:
    """Return the problem with those states' targets at zero and their limits gone, or None."""
    x, u, v, d = (SX.sym("y", problem.dynamics.numel_in(index)) for index in range(4))
    rows = casadi.vertsplit(problem.dynamics(x, u, v, d))
    if problem.constraints is not None:
        rows.append(problem.constraints.function(x, u, d))
    free = [
        _moves_with(rows[i], x[i])
        and not casadi.depends_on(casadi.vertcat(SX(1), *rows[:i], *rows[i + 1 :]), x[i])
        for i in range(x.numel())
    ]
    if not any(free):
        return None
    pairs = zip(problem.states, free, strict=True)
    return replace(
        problem,
        states=tuple(State(state.name) if is_free else state for state, is_free in pairs),
        setpoint=replace(problem.setpoint, state=frozen(np.where(free, 0, problem.setpoint.state))),
    )


def _moves_with(value: SX, symbol: SX) -> bool:
    """Say whether the graph is the symbol plus or minus terms that do not involve it."""
    while value.op() in (casadi.OP_ADD, casadi.OP_SUB):
        left, right = value.dep(0), value.dep(1)
        if not casadi.depends_on(right, symbol):
            value = left
        elif value.op() == casadi.OP_ADD and not casadi.depends_on(left, symbol):
            value = right
        else:
            return False
    return bool(casadi.is_equal(value, symbol))
