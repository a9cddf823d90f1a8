"""Small dense quadratic programs, on the DAQP solver that comes with CasADi.

No proof depends on an answer being right.
"""

from __future__ import annotations

import functools
import math
import threading
from typing import NamedTuple

import casadi

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import Kernel

_OPTIONS = {
    "error_on_fail": True,  # asking for the solver's statistics would take as long as solving
    "record_time": False,
    "daqp": {"primal_tol": 1e-9, "iter_limit": 2000},
}


class QpSolution(NamedTuple):
    """A minimiser and its cost. A row's multiplier is positive at the row's upper bound."""

    x: Array
    cost: float
    multipliers: Array


def solve_qp(
    hessian: Array,
    gradient: Array,
    lower: Array,
    upper: Array,
    rows: Array,
    row_lower: Array | float,
    row_upper: Array,
) -> QpSolution | None:
    """Minimise `x'Hx / 2 + g'x` with `lower <= x <= upper` and `row_lower <= rows x <= row_upper`.

    Returns None if the solver fails, or if its answer is not finite.
    """
    solver = _solver(*rows.shape, threading.get_ident())
    try:
        x, cost, multipliers = solver(
            hessian.ravel(), gradient, lower, upper, rows.ravel("F"), row_lower, row_upper
        )
    except RuntimeError:
        return None
    solution = QpSolution(x, cost.item(), multipliers)
    is_finite = math.isfinite(solution.cost + x.dot(x) + multipliers.dot(multipliers))
    return solution if is_finite else None


@functools.lru_cache(maxsize=256)
def _solver(rows: int, variables: int, thread: int) -> Kernel:
    """Building a solver takes longer than using it, so each thread keeps one for each size."""
    shapes = {
        "h": casadi.Sparsity.dense(variables, variables),
        "a": casadi.Sparsity.dense(rows, variables),
    }
    return Kernel(
        casadi.conic("qp", "daqp", shapes, _OPTIONS),
        inputs=("h", "g", "lbx", "ubx", "a", "lba", "uba"),
        outputs=("x", "cost", "lam_a"),
    )
