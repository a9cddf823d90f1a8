"""The quadratic program of one Gauss-Newton step along a path.

A Riccati pass gives variables y, with `du_i = K_i dx_i + L_i y_i`, in which the cost is a squared
distance. They keep an unstable plant's sensitivities small, and have no units. Only the limits that
the step would otherwise pass are put to the QP solver. They are soft, so there is always a step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.numerics.quadratic_program import solve_qp
from stampc_core.tightening.closed_loop import ClosedLoop
from stampc_core.tightening.nominal import NominalProblem, Path

_PASSES, _ADDED = 16, 48  # each pass adds up to so many limits
_SOFTNESS = 1e-10
_PADDING = 8  # a QP's size is a multiple of this, since each size needs a solver of its own


@dataclass(frozen=True, eq=False)
class RowBounds:
    """Bounds on a path's rows, (stages, rows).

    Attributes:
        sizes: A typical size for each row.
        tolerances: By how much each bound may be passed.
        prices: The most that passing a bound by a whole size costs, as a multiple of the cost.
    """

    lower: Array
    upper: Array
    sizes: Array
    tolerances: Array
    prices: Array

    def excess(self, rows: Array) -> Array:
        """Return by how much each row passes its bounds. It is negative inside them."""
        return np.asarray(np.maximum(self.lower - rows, rows - self.upper))

    def are_kept(self, rows: Array) -> bool:
        """Say whether the rows keep their bounds, within the tolerances."""
        return bool((self.excess(rows) <= self.tolerances).all())


@dataclass(frozen=True, eq=False)
class Step:
    """The changes of a path's (x_i, u_i), of its end and of its rows, to first order.

    Attributes:
        gain: By how much the cost falls, in the model.
        multipliers: With `costates`, the cost's slope in each row's excess and in each defect.
    """

    points: Array
    end: Array
    rows: Array
    gain: float
    multipliers: Array
    costates: Array
    feedback: Array


class Subproblem:
    """The linearised problem at one path. `damping` weighs the size of the step, like the cost.

    With an earlier step's `costates`, it also has what `Stages.bending` finds.
    """

    def __init__(
        self,
        problem: NominalProblem,
        path: Path,
        damping: float = 0.0,
        costates: Array | None = None,
    ) -> None:
        self._problem, self._path = problem, path
        layout, width, regulator = problem.layout, problem.width, problem.regulator
        states, inputs = layout.states, layout.inputs
        slopes, self._weights = problem.step_slopes(path), path.weights
        if damping:
            self._weights = self._weights + np.diag(damping / regulator.sizes**2)
        if (
            costates is not None
            and (bending := problem.stages.bending(path.points, costates)) is not None
        ):
            self._weights = self._weights + bending[..., None] * np.eye(width)
        _, self._gains, self._factors = problem.stages.riccati(
            problem.last_weight, slopes, self._weights
        )
        self._loop, self._levers = (
            ClosedLoop(slopes, self._gains),
            slopes[..., states:] @ self._factors,
        )

        self._slopes = np.empty((*path.rows.shape, width))
        self._slopes[:, :inputs] = np.eye(inputs, width, states)
        self._slopes[:, inputs:-states] = path.slopes[..., :width]
        self._slopes[:, -states:] = slopes - np.eye(states, width)
        self._gradients = path.gradients
        self._last_gradient = problem.last_weight @ (path.following[-1] - problem.aims.centres[-1])
        points, end, _ = self._change(np.zeros((len(slopes), inputs)))
        self._best = -self._in_y(*self._gradients_after(points, end))[0]

    def solve(
        self, bounds: RowBounds, hint: np.ndarray, cost: float, deadline: Deadline
    ) -> Step | None:
        """Return the step, or None if the QP fails. `hint` marks the rows that may be active."""
        rows, shape = self._path.rows, self._path.rows.shape
        dearest = (0.5 * cost * bounds.prices / bounds.sizes * np.ones(shape)).ravel()
        points, end, changes = self._change(self._best.reshape(shape[0], -1))
        lower, upper = ((each - rows - changes).ravel() for each in (bounds.lower, bounds.upper))
        chosen, matrix = np.empty(0, dtype=int), np.empty((0, len(self._best)))
        multipliers, softness = (
            np.zeros(rows.size),
            _SOFTNESS * (bounds.sizes * np.ones(shape)).ravel() / dearest,
        )
        for _ in range(_PASSES):
            excess = bounds.excess(rows + changes)
            worst = ((excess - 0.2 * bounds.tolerances) / bounds.sizes).ravel()
            worst[chosen] = 0
            (added,) = (worst > 0).nonzero()
            (dear,) = (np.abs(multipliers) > 2 * dearest).nonzero()
            if not len(added) + len(dear):
                break
            if len(chosen) > _ADDED:
                deadline.checkpoint()
            softness[dear] = np.maximum(softness[dear], excess.ravel()[dear] / dearest[dear])
            added = added[(-worst[added]).argsort()[:_ADDED]]
            if not len(chosen):
                added = np.union1d(added, (hint | (bounds.lower == bounds.upper)).ravel().nonzero())
            if len(chosen) > _ADDED:  # the work grows with the cube of the rows
                is_active = multipliers[chosen] != 0
                chosen, matrix = chosen[is_active], matrix[is_active]
            chosen = np.concatenate([chosen, added])
            matrix = np.concatenate([matrix, self._sensitivities(added)])
            found = _nearest(matrix, lower[chosen], upper[chosen], softness[chosen])
            if found is None:
                return None
            multipliers[chosen] = found
            points, end, changes = self._change((self._best - found @ matrix).reshape(shape[0], -1))
        return self._step(points, end, changes, multipliers.reshape(shape))

    def _step(self, points: Array, end: Array, changes: Array, multipliers: Array) -> Step:
        states = len(end)
        gradients, last = self._gradients_after(points, end)
        gain = -np.vdot(gradients + self._gradients, points) - (last + self._last_gradient) @ end
        costates = self._loop.costates(gradients + multipliers[:, None] @ self._slopes, last)[:, 0]
        costates = costates + multipliers[:, -states:] + multipliers[:, -2 * states : -states]
        return Step(points, end, changes, float(gain), 2 * multipliers, 2 * costates, self._gains)

    def _change(self, y: Array) -> tuple[Array, Array, Array]:
        """Return the change of each (x_i, u_i), of the end and of the rows, for these y_i."""
        defects, states = self._path.defects, self._problem.layout.states
        pushes = (self._levers @ y[..., None])[..., 0] + defects
        points, following = self._loop.response(pushes[:, None])
        points = points[:, 0]
        points[:, states:] += (self._factors @ y[..., None])[..., 0]
        rows = (self._slopes @ points[..., None])[..., 0]
        rows[:, -2 * states : -states] += defects
        rows[:, -states:] += defects
        return points, following[-1, 0], rows

    def _gradients_after(self, points: Array, end: Array) -> tuple[Array, Array]:
        """Return half the cost's gradient after a change."""
        gradients = self._gradients + points[:, None] @ self._weights
        return gradients, self._last_gradient + self._problem.last_weight @ end

    def _in_y(self, gradients: Array, last: Array | float = 0.0) -> Array:
        """Turn gradients in each z_i, (stages, batch, width), into a gradient in y for each."""
        direct = gradients[..., self._problem.layout.states :] @ self._factors
        whole = self._loop.costates(gradients, last) @ self._levers + direct
        return np.asarray(whole.transpose(1, 0, 2).reshape(whole.shape[1], self._levers[:, 0].size))

    def _sensitivities(self, places: np.ndarray) -> Array:
        stages, rows = np.divmod(places, self._slopes.shape[1])
        gradients = np.zeros((len(self._slopes), len(places), self._slopes.shape[2]))
        gradients[stages, np.arange(len(places))] = self._slopes[stages, rows]
        return self._in_y(gradients)


def _nearest(matrix: Array, lower: Array, upper: Array, softness: Array) -> Array | None:
    """Return the multipliers m of the shortest y with `lower <= matrix y <= upper`: y = -matrix'm.

    Each bound gives way by its softness times its multiplier. The problem is solved in the span of
    the rows, which is smaller than y.
    """
    count = len(matrix)
    size = -(-count // _PADDING) * _PADDING
    gram = matrix @ matrix.T
    squares = gram.diagonal() * (1 + _SOFTNESS) + softness
    lengths = np.sqrt(squares)
    gram /= np.outer(lengths, lengths)
    np.fill_diagonal(gram, 1)
    # Often every row is active, on the side that it passes. One linear solve then does.
    beyond = (np.minimum(upper, 0) + np.maximum(lower, 0)) / lengths
    factor, found, failed = dposv(gram, -beyond, lower=1)
    if failed:
        return None
    if ((found * beyond < 0) | (lower == upper)).all():
        return np.asarray(found / lengths)
    scale = (np.maximum(lower, -upper) / lengths).max()
    rows, ends, free = np.eye(size), np.ones((2, size)) * [[-1], [1]], np.full(size, np.inf)
    rows[:count, :count] = np.tril(factor)
    ends[:, :count] = np.array([lower, upper]) / (lengths * scale)
    solution = solve_qp(np.eye(size), np.zeros(size), -free, free, rows, *ends)
    return None if solution is None else solution.multipliers[:count] * scale / lengths
