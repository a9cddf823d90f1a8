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

_TOLERANCE = 2e-3  # of the cost, which a further step may still promise in a converged path
_MOST_STEPS, _PATIENCE, _STUCK = 150, 20, 6
_SHORTEST = 1e-3
_MOVING = 1e-3  # of a state's size in a step


class PathSolver:
    """Improves a path.

    Attributes:
        path: The latest.
        active: Marks the rows whose bounds were active in the last step.
        costates: Those of the last step, if any.
        is_settled: Whether a solve has made the path obey the model.
        bounds: Those of the last solve.
        has_converged: Whether the last solve ended for want of anything to gain.
    """

    def __init__(
        self,
        problem: NominalProblem,
        path: Path,
        active: np.ndarray | None = None,
        costates: Array | None = None,
    ) -> None:
        self.problem, self.path, self.costates = problem, path, costates
        self.is_settled = self.has_converged = False
        self._step: Step | None = None
        self.bounds: RowBounds | None = None
        self.active = np.zeros(path.rows.shape, dtype=bool) if active is None else active

    def copy(self) -> PathSolver:
        """Return a solver that goes on from here by itself."""
        return copy.copy(self)

    def solve(self, bounds: RowBounds, deadline: Deadline) -> bool:
        """Go on until the path is optimal within the bounds. Say if it obeys them and the model."""
        prices, costates = np.zeros(self.path.rows.shape), np.zeros(self.path.defects.shape)
        damping, least, stuck, is_final = 0.0, np.inf, 0, False
        self.is_settled, self.has_converged, self.bounds = False, False, bounds
        regulator, inputs = self.problem.regulator, self.problem.layout.inputs
        for count in range(_MOST_STEPS if self.path.is_finite else 0):
            deadline.checkpoint()
            path, level = self.path, self.path.cost + 1e-9 * regulator.level
            subproblem = Subproblem(self.problem, path, damping * level, self.costates)
            step = subproblem.solve(bounds, self.active, level + regulator.level, deadline)
            if step is None or not np.isfinite(step.gain):
                break
            self._step, self.active, self.costates = step, step.multipliers != 0, step.costates
            prices = np.maximum(1.2 * np.abs(step.multipliers), 0.5 * prices)
            costates = np.maximum(1.2 * np.abs(step.costates), 0.5 * costates)
            length, promised, surprise = self._search(step, bounds, prices, costates)
            left = (promised if damping else min(promised, 4 * surprise)) / level
            self.has_converged |= left <= _TOLERANCE * (10 if count >= _PATIENCE else 1)
            is_final |= self.has_converged or count >= 2 * _PATIENCE
            if is_final and self._settle(step, bounds):
                return True

            # The step's own model may be unable to keep the bounds. The inputs' it always can.
            missed = (bounds.excess(path.rows + step.rows) - bounds.tolerances) / bounds.sizes
            shortfall = float(missed[:, inputs:].clip(min=0).sum())
            stuck = stuck + 1 + self.has_converged if shortfall > 0.9 * least else 0
            least = min(least, shortfall) if shortfall else np.inf
            if length < 0.2:
                damping = max(5 * damping, 1e-3)
            elif is_final and not shortfall:  # what is left is to obey the model, by short steps
                damping = min(max(10 * damping, 1e-2), 1e2)
            elif length == 1:
                damping = damping / 4 if damping > 1e-4 else 0.0
            if stuck >= _STUCK or damping > 1e4:
                break
        self.has_converged = False
        return self._step is not None and self._settle(self._step, bounds)

    def tail_loss(self) -> float:
        """Estimate the share of the cost that a tail of twice the length would save.

        One more stage saves about the price of motion at the end, times the motion just before.
        """
        if self._step is None:
            return 0.0
        problem, path, states = self.problem, self.path, self.problem.layout.states
        prices = self._step.multipliers[-1, -states:]
        if (ending := problem.stages.ending).rest is not None:
            prices = self._step.multipliers[-2, -2 * states : -states] * ending.settling
        saving = abs(float(prices @ path.rows[-2, -states:]))
        tail = len(path.rows) - problem.layout.horizon
        saving *= 0.25 * tail
        if ending.rest is None and problem.aims.is_target:
            return float(saving / (path.cost + 1e-6 * problem.regulator.level))
        # A tail that chases a reference always has more to gain, but only for itself. It takes
        # the horizon's gains only if a limit holds it back while it brakes.
        rows, own = problem.layout.stage_rows, problem.tail_cost(path)
        motion = np.abs(path.rows[-tail:-2, rows:]) / problem.regulator.sizes[:states]
        is_braking = np.asarray((motion[:, ending.settling] > _MOVING).any(axis=1))
        holding = self.active[-tail:-2, :rows][is_braking]
        holding[:, : problem.layout.inputs] &= ~problem.stages.rests_on_limit
        is_held = np.count_nonzero(holding.any(axis=1)) > 0.5 * tail
        saving = saving - own if is_held else min(saving, own) * (ending.rest is None)
        return float(saving / (path.cost + 1e-3 * problem.regulator.level))

    def _search(
        self, step: Step, bounds: RowBounds, prices: Array, costates: Array
    ) -> tuple[float, float, float]:
        """Take as much of a step as lowers the merit.

        Returns that share, the fall that the whole step promised, and how far off that was. After
        a step that kept its promise, the next has little to gain.

        Where the target is on a jump of the model, a path that rests there crosses it to and fro.
        No step can foresee that, so a trial is forgiven defects of the jump's size.
        """
        chatter = self.problem.chatter

        def merit(path: Path, is_trial: bool = False) -> float:
            excess, defects = bounds.excess(path.rows), np.abs(path.defects)
            if is_trial:
                excess[:, -len(chatter) :] -= chatter
                defects = (defects - chatter).clip(min=0)
            penalty = np.vdot(prices, excess.clip(min=0)) + np.vdot(costates, defects)
            return float(path.cost + penalty) if path.is_finite else np.inf

        path, length = self.path, 1.0
        before, left = merit(path), bounds.excess(path.rows + step.rows).clip(min=0)
        promised = before - (path.cost - step.gain + float(np.vdot(prices, left)))
        while length > _SHORTEST:
            points = path.points[:, : step.points.shape[1]] + length * step.points
            trial = self.problem.path(points, path.following[-1] + length * step.end)
            after = merit(trial, is_trial=True)
            if after <= before * (1 + 1e-9) - 0.05 * length * max(promised, 0):
                self.path = trial
                is_whole = length == 1
                return length, abs(promised), abs(before - after - promised) if is_whole else np.inf
            length *= 0.5
        return 0.0, abs(promised), np.inf

    def _settle(self, step: Step, bounds: RowBounds) -> bool:
        """Replace the path by what the model does along it, if that keeps the bounds."""
        problem, inputs = self.problem, self.problem.layout.inputs
        limits = bounds.lower[:, :inputs], bounds.upper[:, :inputs]
        points = problem.stages.rollout(problem.start, self.path.points, step.feedback, *limits)
        path = problem.path(points)
        if is_kept := path.is_finite and bounds.are_kept(path.rows):
            self.path, self.is_settled = path, True
        return is_kept
