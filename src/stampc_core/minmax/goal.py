"""The numbers that go with one setpoint and its terminal set."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import GAIN, OFFSET, Reference
from stampc_core.problem.problem import Problem, ranges
from stampc_core.verification.constraints import COST, ConstraintTable

# A gain beyond so many times the terminal law's buys nothing, and makes the enclosures wide.
_MOST_GAIN = 10


class TerminalIngredients:
    """A plain problem with a terminal set, in the form that the kernels read."""

    def __init__(self, problem: Problem) -> None:
        assert problem.terminal is not None
        self.problem, self.terminal = problem, problem.terminal
        self.reference = Reference(problem.setpoint, self.terminal.K)
        self.limits = ConstraintTable(problem, self.terminal.level)
        weights = problem.Q, problem.R, self.terminal.P
        # A plain input stays this far inside its range, so that its enclosure does too.
        ends, steady = np.array(ranges(problem.inputs)), problem.setpoint.input
        room = 64 * RELATIVE * (np.nan_to_num(np.abs(ends), posinf=0) + np.abs(steady)) + 1e-12
        self.offsets = ends - steady + room * [[1], [-1]]
        self.arrays = {
            "offsets": self.offsets.ravel(),
            "frame": self.reference.packed(),
            "roots": np.concatenate([_root(weight) for weight in weights]),
            "factor": np.linalg.cholesky(0.5 * (self.terminal.P + self.terminal.P.T)).ravel(),
        }
        self.penalties = np.full(len(self.limits), 20 * self.terminal.level)
        self.penalties[COST] = 1
        self._bounds: dict[int, Array] = {}

    def level_share(self, state: Array) -> float:
        """Bound a state's x'Px as a share of the level. At most 1 proves that it is in the set."""
        error, weight = state - self.reference.setpoint.state, self.terminal.P
        rounding = RELATIVE * np.abs(error) @ np.abs(weight) @ np.abs(error)
        return float(error @ weight @ error + rounding) / self.terminal.level

    def bounds(self, open_loop: int) -> Array:
        """Return the least and the largest law, as two rows, if so many stages are plain."""
        if open_loop not in self._bounds:
            layout = Layout.of(self.problem)
            bounds = np.full((2, layout.horizon, layout.terms, layout.inputs), np.inf)
            bounds[:, :, GAIN] = _MOST_GAIN
            bounds[0] *= -1
            bounds[:, :open_loop, OFFSET] = self.offsets[:, None]
            self._bounds[open_loop] = bounds.reshape(2, -1)
        return self._bounds[open_loop]


def _root(weight: Array) -> Array:
    """Return the entries, by column, of a triangular U with U'U = weight, which may be singular."""
    values, vectors = np.linalg.eigh(weight)
    _, upper = np.linalg.qr(np.sqrt(values.clip(min=0))[:, None] * vectors.T)
    return np.asarray(upper.T[np.tril_indices(len(weight))])
