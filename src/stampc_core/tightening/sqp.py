"""Sequential quadratic programming on the nominal problem, by multiple shooting.

The states are unknowns too, and obey the model only in the end. So a poor first guess cannot make
an unstable plant's path diverge.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import MarkTable, Matrices, Matrix, Vector
from stampc_core.budget import Deadline
from stampc_core.numerics.translation import translated
from stampc_core.tightening.nominal import NominalProblem, Path
from stampc_core.tightening.subproblem import RowBounds, Step, step_along

_TOLERANCE = 2e-3  # of the cost, which a further step may still promise in a converged path
_MOST_STEPS, _PATIENCE, _STUCK = 150, 20, 6
_SHORTEST = 1e-3
_MOVING = 1e-3  # of a state's size in a step


class PathSolver:
    """Improves a path.

    Attributes:
        path: The latest.
        active: Marks the rows whose bounds were active in the last step.
        costates: Those of the last step, or zeros.
        is_settled: Whether a solve has made the path obey the model.
        bounds: Those of the last solve.
        has_converged: Whether the last solve ended for want of anything to gain.
    """

    def __init__(
        self,
        problem: NominalProblem,
        path: Path,
        active: MarkTable | None = None,
        costates: Matrix | None = None,
    ) -> None:
        self.problem, self.path = problem, path
        self.costates = np.zeros(path.defects.shape) if costates is None else costates
        self.is_settled = self.has_converged = False
        self._step: Step | None = None
        self.bounds: RowBounds | None = None
        self.active = np.zeros(path.rows.shape, dtype=bool) if active is None else active

    def copy(self) -> PathSolver:
        """Return a solver that goes on from here by itself."""
        other = object.__new__(PathSolver)
        vars(other).update(vars(self))
        return other

    def solve(self, bounds: RowBounds, deadline: Deadline) -> bool:
        """Go on until the path is optimal within the bounds. Say if it obeys them and the model."""
        prices = _Prices(np.zeros(self.path.rows.shape), np.zeros(self.path.defects.shape))
        damping, least, stuck, is_final = 0.0, np.inf, 0, False
        self.is_settled, self.has_converged, self.bounds = False, False, bounds
        problem, floor = self.problem, self.problem.regulator.level
        for count in range(_MOST_STEPS if self.path.is_finite else 0):
            deadline.checkpoint()
            path, level = self.path, self.path.cost + 1e-9 * floor
            hints = self.active, self.costates
            step = step_along(
                problem, path, bounds, *hints, damping * level, level + floor, deadline
            )
            if not math.isfinite(step.gain):
                break
            self._step, self.active, self.costates = step, step.multipliers != 0, step.costates
            self.path, length, promised, surprise, shortfall = _search(
                problem, path, step, bounds, prices
            )
            left = (promised if damping else min(promised, 4 * surprise)) / level
            self.has_converged |= left <= _TOLERANCE * (10 if count >= _PATIENCE else 1)
            is_final |= self.has_converged or count >= 2 * _PATIENCE
            if is_final and self._settle(step, bounds):
                return True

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
        return _tail_loss(self.problem, self.path, self._step.multipliers)

    def _settle(self, step: Step, bounds: RowBounds) -> bool:
        """Replace the path by what the model does along it, if that keeps the bounds."""
        path, is_kept = _rolled_out(self.problem, self.path.points, step.feedback, bounds)
        if is_kept:
            self.path, self.is_settled = path, True
        return is_kept


class _Prices(NamedTuple):
    """What the merit function charges for each row's excess, and for each defect."""

    rows: Matrix
    defects: Matrix


@translated
def _search(
    problem: NominalProblem, path: Path, step: Step, bounds: RowBounds, prices: _Prices
) -> tuple[Path, float, float, float, float]:
    """Take as much of a step as lowers the merit. This updates the prices.

    Returns the path, that share, the fall that the whole step promised, and how far off that was.
    After a step that kept its promise, the next has little to gain. The last result is by how many
    sizes the step's own model misses the bounds. The inputs' it can always keep.
    """
    prices.rows[:] = np.maximum(1.2 * np.abs(step.multipliers), 0.5 * prices.rows)
    prices.defects[:] = np.maximum(1.2 * np.abs(step.costates), 0.5 * prices.defects)
    before = _merit(path, bounds, prices, 0 * problem.chatter)
    left = bounds.excess(path.rows + step.rows)
    promised = before - (path.cost - step.gain + (prices.rows * left.clip(min=0)).sum())
    missed = ((left - bounds.tolerances) / bounds.sizes)[:, problem.layout.inputs :]
    length, shortfall = 1.0, float(missed.clip(min=0).sum())
    while length > _SHORTEST:
        points = path.points[:, : problem.width] + length * step.points
        trial = problem.path(points, path.following[-1] + length * step.end)
        after = _merit(trial, bounds, prices, problem.chatter)
        if after <= before * (1 + 1e-9) - 0.05 * length * max(promised, 0):
            surprise = abs(before - after - promised) if length == 1 else np.inf
            return trial, length, abs(promised), surprise, shortfall
        length *= 0.5
    return path, 0.0, abs(promised), np.inf, shortfall


def _merit(path: Path, bounds: RowBounds, prices: _Prices, forgiven: Vector) -> float:
    """Return the cost with the penalties.

    Where the target is on a jump of the model, a path that rests there crosses it to and fro.
    No step can foresee that, so a trial is `forgiven` defects of the jump's size.
    """
    if not path.is_finite:
        return np.inf
    excess, defects = bounds.excess(path.rows), np.abs(path.defects) - forgiven
    excess[:, -len(forgiven) :] -= forgiven
    penalty = (prices.rows * excess.clip(min=0)).sum()
    penalty += (prices.defects * defects.clip(min=0)).sum()
    return float(path.cost + penalty)


@translated
def _rolled_out(
    problem: NominalProblem, points: Matrix, gains: Matrices, bounds: RowBounds
) -> tuple[Path, bool]:
    lower, upper = bounds.lower[:, : gains.shape[1]], bounds.upper[:, : gains.shape[1]]
    reached = problem.stages.rollout(problem.start, points, gains, lower, upper)
    path = problem.path(reached, np.empty(0))
    return path, path.is_finite and bounds.are_kept(path.rows)


@translated
def _tail_loss(problem: NominalProblem, path: Path, multipliers: Matrix) -> float:
    ending, states, level = problem.stages.ending, problem.layout.states, problem.regulator.level
    prices, tail = multipliers[-1, -states:], len(path.rows) - problem.layout.horizon
    if ending.rest is not None:
        prices = multipliers[-2, -2 * states : -states] * ending.settling
    saving = 0.25 * tail * abs(float(prices @ path.rows[-2, -states:]))
    if ending.rest is None and problem.aims.is_target:
        return saving / (path.cost + 1e-6 * level)
    # A tail that chases a reference always has more to gain, but only for itself. It takes
    # the horizon's gains only if a limit holds it back while it brakes.
    rows, own = problem.layout.stage_rows, problem.tail_cost(path)
    motion = np.abs(path.rows[-tail:-2, rows:]) / problem.regulator.sizes[:states]
    is_braking = (motion[:, ending.settling] > _MOVING).any(axis=1)
    holding = (multipliers[-tail:-2, :rows] != 0)[is_braking]
    holding[:, : problem.layout.inputs] &= ~problem.stages.rests_on_limit
    is_held = np.count_nonzero(holding.any(axis=1)) > 0.5 * tail
    saving = saving - own if is_held else min(saving, own) * (ending.rest is None)
    return saving / (path.cost + 1e-3 * level)
