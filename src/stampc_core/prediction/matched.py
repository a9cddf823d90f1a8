"""The directions in which the inputs move the plant, along which most of its remainder lies too.

An unknown mass or latency acts like a wrong force. A box around that effect would let each state
be pushed by itself, which is far harder on a loop that is closed through an observer.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi
import numpy as np
from numpy.typing import NDArray

from stampc_core.arrays import Array
from stampc_core.problem.problem import Problem
from stampc_core.problem.scales import sizes_of
from stampc_core.problem.steady import nominal_uncertainty


@dataclass(frozen=True, eq=False)
class Matching:
    """Splits a remainder q into `directions @ a` and a rest, where `a = shares @ q`.

    Any two matrices would be sound. They have a row and a column for each row of a stage's (g, x+).
    """

    directions: Array
    shares: Array

    @property
    def count(self) -> int:
        """The number of directions."""
        return len(self.shares)

    def of_rows(self, first: int, count: int) -> Matching:
        """Return the split of so many rows alone."""
        return Matching(self.directions[first:][:count], self.shares[:, first:][:, :count])

    @property
    def mixing(self) -> Array:
        """The matrix that gives the rest, and then a."""
        rest = np.eye(len(self.directions)) - self.directions @ self.shares
        return np.vstack([rest, self.shares])


def matching(problem: Problem, settling: NDArray[np.bool_], before: int) -> Matching | None:
    """Return the split along the inputs' effects at the target, unless they reach every state.

    Args:
        settling: Marks the states of the model that take part. The problem's own come first.
        before: The number of constraints, whose rows precede the states'.
    """
    own, arguments = len(problem.states), problem.dynamics.sx_in()
    jacobian = casadi.jacobian(problem.dynamics(*arguments), arguments[1])
    point = problem.setpoint.state, problem.setpoint.input, *nominal_uncertainty(problem)
    effects = casadi.Function("effects", arguments, [jacobian])(*point).full()
    sizes = sizes_of(problem)[:own, None]
    scaled = np.nan_to_num(effects, posinf=0, neginf=0) * settling[:own, None] / sizes
    scaled = scaled[:, scaled.any(axis=0)]
    if not 0 < scaled.shape[1] < scaled.any(axis=1).sum():
        return None
    scaled /= np.linalg.norm(scaled, axis=0)
    shares = np.linalg.pinv(scaled, 1e-2) * scaled.any(axis=1) / sizes.T
    others = before, len(settling) - own
    return Matching(np.pad(scaled * sizes, (others, (0, 0))), np.pad(shares, ((0, 0), others)))
