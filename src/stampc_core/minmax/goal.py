"""The numbers that go with one setpoint and its terminal set."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.law import Frame
from stampc_core.minmax.limits import Limits
from stampc_core.problem.problem import Problem, ranges
from stampc_core.sets.rounding import RELATIVE


class Goal:
    """A plain problem with a terminal set, in the form that the kernels read."""

    def __init__(self, problem: Problem) -> None:
        assert problem.terminal is not None
        self.problem, self.terminal = problem, problem.terminal
        self.frame = Frame(problem.setpoint, self.terminal.K)
        self.limits = Limits(problem, self.terminal.level)
        weights = problem.Q, problem.R, self.terminal.P
        self.arrays = {
            "frame": self.frame.packed(),
            "roots": np.concatenate([_root(weight) for weight in weights]),
            "factor": np.linalg.cholesky(0.5 * (self.terminal.P + self.terminal.P.T)).ravel(),
        }
        # A plain input stays this far inside its range, so that its enclosure does too.
        (lower, upper), steady = ranges(problem.inputs), problem.setpoint.input
        sizes = [np.nan_to_num(np.abs(end), posinf=0) + np.abs(steady) for end in (lower, upper)]
        self.least_offset = lower - steady + 64 * RELATIVE * sizes[0] + 1e-12
        self.most_offset = upper - steady - 64 * RELATIVE * sizes[1] - 1e-12


def _root(weight: Array) -> Array:
    """Return the entries, by column, of a triangular U with U'U = weight, which may be singular."""
    values, vectors = np.linalg.eigh(weight)
    upper = np.linalg.qr(np.sqrt(values.clip(min=0))[:, None] * vectors.T, mode="r")
    return np.asarray(upper.T[np.tril_indices(len(weight))])
