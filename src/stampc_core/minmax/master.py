"""The master problem, linearised at one law, and one step of sequential quadratic programming.

    min  max(cost over its cases) + sum over limits of penalty * max(0, excess over its cases)

The Hessian is Gauss-Newton's. The cases that are active leave the law underdetermined, so a step is
damped by what it does to the cost along a few widely spread sequences. That measure does not depend
on units, nor on how nearly c, a and b stand in for one another.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.minmax.scenarios import SPREAD, Scenarios
from stampc_core.minmax.workspace import Workspace
from stampc_core.numerics.quadratic_program import workspace

_RIDGE = 1e-2
# A change of gain acts on the effects of the others, which the Hessian does not see.
_GAIN_STIFFNESS = 0.02
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class SqpStep:
    """A change of the law, the fall in merit that the model promises, and the multipliers."""

    move: Array
    predicted_reduction: float
    multipliers: Array


class Master:
    """The cases' values and derivatives at the law that is on the workbench.

    The derivatives stay in the workbench's arrays, so `step` must come before the next `Master`.

    Attributes:
        values: The cost, or the limit's scaled excess plus its margin, for each case.
        levels: The largest cost, and then the largest value or 0 for each limit that has cases.
        merit: The penalised sum of the levels. It is not finite where the model is undefined.
    """

    def __init__(
        self, workspace: Workspace, scenarios: Scenarios, margins: Array, penalties: Array
    ) -> None:
        self._kernel = kernel = workspace.linearise
        self._is_gain = workspace.is_gain
        limits, count = workspace.goal.limits, len(scenarios)
        kernel["sequence"][:count] = scenarios.sequences
        limits.selectors.take(scenarios.limits, 0, kernel["selector"][:count], "clip")
        kernel.run(count)
        self.values = kernel["value"][:count, 0].copy()
        self._is_limited = bool(scenarios.limits[-1])
        if self._is_limited:
            self.values += (margins - limits.offsets)[scenarios.limits]
            starts = np.concatenate([[True], scenarios.limits[1:] != scenarios.limits[:-1]])
            self._groups = starts.cumsum() - 1
            self.levels = np.maximum(np.maximum.reduceat(self.values, starts.nonzero()[0]), 0)
            self._penalties = penalties[scenarios.limits[starts]]
            self.merit = float(self._penalties @ self.levels)
        else:
            self.levels = self.values[self.values.argmax() :][:1]
            self.merit = self.levels.item()

    def step(self, multipliers: Array, damping: float, room: Array) -> SqpStep | None:
        """Solve for a move within `room`, which has a row of least and a row of largest moves.

        The other unknowns are the changes of the levels, each as a share of the merit.
        """
        count, size, scale = len(self.values), room.shape[1], 1 / (self.merit + _TINY)
        weights = multipliers * (2 * scale)
        weights[:SPREAD] += damping * 2 * scale / SPREAD
        (weighty,) = weights.nonzero()
        jacobian = self._kernel["jacobian"].take(weighty, 0)
        jacobian *= np.sqrt(weights[weighty])[:, None]
        jacobian = jacobian.reshape(-1, size)
        hessian = jacobian.T.dot(jacobian)
        squares = np.reciprocal(hessian.diagonal() + 1e-12)
        units = np.sqrt(squares)

        program = workspace(f"master {size}", size + len(self.levels), count)
        np.multiply(hessian * units, units[:, None], out=program.hessian[:size, :size])
        squares *= self._is_gain
        program.diagonal[:size] = damping * _GAIN_STIFFNESS * squares + (1 + damping * _RIDGE)
        program.diagonal[size:], program.gradient[size:] = 1e-3, 1
        np.divide(room, units, out=program.bounds[:, :size])
        gradients = self._kernel["gradient"][:count]
        if self._is_limited:
            shares = self._penalties * scale
            scales = shares[self._groups]
            program.lower[size + 1 :] = -(self.levels * shares)[1:]
            np.multiply(gradients * units, scales[:, None], out=program.rows[:, :size])
            program.rows[:, size:] = -1.0 * (self._groups[:, None] == np.arange(len(shares)))
            program.row_upper[:] = (self.levels[self._groups] - self.values) * scales
        else:
            np.multiply(gradients, units * scale, out=program.rows[:, :size])
            program.rows[:, size] = -1
            np.multiply(self.merit - self.values, scale, out=program.row_upper)
        if not program.solve():
            return None
        multipliers = np.maximum(program.multipliers, 0.0)
        if self._is_limited:
            multipliers *= self._penalties[self._groups]
        predicted_reduction = max(-program.cost.item(), 0) * self.merit
        return SqpStep(program.x[:size] * units, predicted_reduction, multipliers)
