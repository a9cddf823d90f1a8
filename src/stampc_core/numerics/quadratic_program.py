"""Small dense quadratic programs, on the DAQP solver that comes with CasADi."""

from __future__ import annotations

import threading

import casadi
import numpy as np

_OPTIONS = {
    "error_on_fail": True,
    "record_time": False,
    "daqp": {"primal_tol": 1e-9, "iter_limit": 2000},
}
_MOST_KEPT = 256


class QuadraticProgram:
    """min x'Hx / 2 + g'x  with  lower <= x <= upper  and  row_lower <= rows @ x <= row_upper.

    Fill the attributes in place, call `solve`, and read `x`, `cost` and `multipliers`. A
    multiplier is positive where its row is at the upper end.
    """

    def __init__(self, variables: int, rows: int) -> None:
        shapes = {
            "h": casadi.Sparsity.dense(variables, variables),
            "a": casadi.Sparsity.dense(rows, variables),
        }
        solver = casadi.conic("qp", "daqp", shapes, _OPTIONS)
        self.hessian = np.zeros((variables, variables))
        self.diagonal = self.hessian.reshape(-1)[:: variables + 1]
        self.gradient, self.x = np.zeros(variables), np.zeros(variables)
        self.bounds = np.full((2, variables), [[-np.inf], [np.inf]])
        self.lower, self.upper = self.bounds
        self.rows = np.zeros((variables, rows)).T
        self.row_lower, self.row_upper = np.full(rows, -np.inf), np.full(rows, np.inf)
        self.multipliers, self.cost = np.zeros(rows), np.zeros(1)
        self._buffer, self._call = solver.buffer()
        arguments = {
            "h": self.hessian,
            "g": self.gradient,
            "a": self.rows.T,
            "lba": self.row_lower,
            "uba": self.row_upper,
            "lbx": self.lower,
            "ubx": self.upper,
        }
        for name, array in arguments.items():
            self._buffer.set_arg(solver.index_in(name), array.data)
        for name, array in (("x", self.x), ("cost", self.cost), ("lam_a", self.multipliers)):
            self._buffer.set_res(solver.index_out(name), array.data)

    def solve(self) -> bool:
        """Solve, and say whether that worked."""
        try:  # asking for the solver's statistics would take as long as solving
            self._call()
        except RuntimeError:
            return False
        return True


class _Workspaces(threading.local):
    def __init__(self) -> None:
        self.programs: dict[tuple[str, int, int], QuadraticProgram] = {}


_workspaces = _Workspaces()


def workspace(user: str, variables: int, rows: int) -> QuadraticProgram:
    """Return this thread's program of the given size, as `user` last left it."""
    programs, key = _workspaces.programs, (user, variables, rows)
    if key not in programs:
        if len(programs) == _MOST_KEPT:
            del programs[next(iter(programs))]
        programs[key] = QuadraticProgram(variables, rows)
    return programs[key]
