"""Sequential quadratic programming on the nominal problem, by multiple shooting.

The states are unknowns too, and obey the model only in the end. So a poor first guess cannot make
an unstable plant's path diverge.
"""

from __future__ import annotations

import copy

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.tightening.nominal import NominalProblem, Path
from stampc_core.tightening.subproblem import RowBounds, Step, Subproblem

TOLERANCE = 2e-3
"""The share of the cost that a further step may still promise, in a path that has converged."""

_MOST_STEPS, _PATIENCE = 150, 25
_SHORTEST = 1e-3


class PathSolver:
    """Improves a path.

    Attributes:
        path: The latest.
        active: Marks the rows whose bounds were active in the last step.
        is_settled: Whether a solve has made the path obey the model.
        has_converged: Whether the last solve ended for want of anything to gain.
    """

    def __init__(
        self, problem: NominalProblem, path: Path, active: np.ndarray | None = None
    ) -> None:
        self.problem, self.path = problem, path
        self.is_settled = self.has_converged = False
        self.active = np.zeros(path.rows.shape, dtype=bool) if active is None else active

    def copy(self) -> PathSolver:
        """Return a solver that goes on from here by itself."""
        return copy.copy(self)

    def solve(self, bounds: RowBounds, deadline: Deadline) -> bool:
        """Go on until the path is optimal within the bounds. Say if it obeys them and the model."""
        prices, costates = np.zeros(self.path.rows.shape), np.zeros(self.path.defects.shape)
        damping, step, least, stuck, since = 0.0, None, np.inf, 0, 0
        self.is_settled = self.has_converged = False
        for _ in range(_MOST_STEPS):
            deadline.checkpoint()
            path, level = self.path, self.path.cost + 1e-9 * self.problem.regulator.level
            subproblem = Subproblem(self.problem, path, damping * level)
            found = subproblem.solve(bounds, self.active, level + self.problem.regulator.level)
            if found is None or not np.isfinite(found.gain):
                break
            step, self.active = found, found.multipliers > 0
            prices = np.maximum(1.2 * step.multipliers, 0.5 * prices)
            costates = np.maximum(1.2 * step.costates, 0.5 * costates)
            length, promised = self._search(step, bounds, prices, costates)
            if length < 0.2:
                damping = max(damping * 5, 1e-3)
            elif length == 1:
                damping = damping / 4 if damping > 1e-4 else 0.0

            # The model of the step may itself be unable to keep the bounds.
            missed = (bounds.excess(path.rows + step.rows) - bounds.tolerances).clip(min=0)
            shortfall = float((missed / bounds.sizes).sum())
            stuck = stuck + 1 if shortfall > 0.9 * least else 0
            least = min(least, shortfall) if shortfall else np.inf
            if promised <= TOLERANCE * level and length:
                self.has_converged = True
                if self._settle(step, bounds):
                    return True
                if shortfall and stuck:
                    break
            elif (since := since + 1) >= _PATIENCE and self._settle(step, bounds):
                self.has_converged = promised <= 10 * TOLERANCE * level
                return True
            if stuck >= 6 or damping > 1e4:
                break
        self.has_converged = False
        return step is not None and self._settle(step, bounds)

    def _search(
        self, step: Step, bounds: RowBounds, prices: Array, costates: Array
    ) -> tuple[float, float]:
        """Take as much of a step as lowers the merit. Return that share, and its promise."""

        def merit(path: Path) -> float:
            excess = bounds.excess(path.rows).clip(min=0)
            penalty = np.vdot(prices, excess) + np.vdot(costates, np.abs(path.defects))
            return float(path.cost + penalty) if path.is_finite else np.inf

        path, length = self.path, 1.0
        before, left = merit(path), bounds.excess(path.rows + step.rows).clip(min=0)
        promised = before - (path.cost - step.gain + float(np.vdot(prices, left)))
        while length > _SHORTEST:
            points = path.points[:, : step.points.shape[1]] + length * step.points
            trial = self.problem.path(points, path.following[-1] + length * step.end)
            if merit(trial) <= before * (1 + 1e-9) - 0.05 * length * max(promised, 0):
                self.path = trial
                return length, abs(promised)
            length *= 0.5
        return 0.0, abs(promised)

    def _settle(self, step: Step, bounds: RowBounds) -> bool:
        """Replace the path by what the model does along it, if that keeps the bounds."""
        problem, inputs = self.problem, self.problem.layout.inputs
        limits = bounds.lower[:, :inputs], bounds.upper[:, :inputs]
        points = problem.stages.rollout(problem.start, self.path.points, step.feedback, *limits)
        path = problem.path(points)
        if is_kept := path.is_finite and bounds.are_kept(path.rows):
            self.path, self.is_settled = path, True
        return is_kept
