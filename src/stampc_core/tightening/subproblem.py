"""The quadratic program of one Gauss-Newton step along a path.

A Riccati pass gives variables y, with `du_i = K_i dx_i + L_i y_i`, in which the cost is a squared
distance. They keep an unstable plant's sensitivities small, and have no units. Only the limits that
the step would otherwise pass are put to the QP solver. They are soft, so there is always a step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import MarkTable, Matrices, Matrix, Places, Vector
from stampc_core.budget import Deadline
from stampc_core.numerics.dense import least_distance
from stampc_core.numerics.translation import translated
from stampc_core.tightening.closed_loop import ClosedLoop, closed_loop, each_times, riccati_pass
from stampc_core.tightening.nominal import NominalProblem, Path

_PASSES, _ADDED = 16, 48  # each pass adds up to so many limits
_SOFTNESS = 1e-10


class RowBounds(NamedTuple):
    """Bounds on a path's rows, (stages, rows).

    Attributes:
        sizes: A typical size for each row.
        tolerances: By how much each bound may be passed.
        prices: The most that passing a bound by a whole size costs, as a multiple of the cost.
    """

    lower: Matrix
    upper: Matrix
    sizes: Vector
    tolerances: Matrix
    prices: Matrix

    def excess(self, rows: Matrix) -> Matrix:
        """Return by how much each row passes its bounds. It is negative inside them."""
        return np.asarray(np.maximum(self.lower - rows, rows - self.upper))

    @translated
    def are_kept(self, rows: Matrix) -> bool:
        """Say whether the rows keep their bounds, within the tolerances."""
        return bool((self.excess(rows) <= self.tolerances).all())


class Step(NamedTuple):
    """The changes of a path's (x_i, u_i), of its end and of its rows, to first order.

    Attributes:
        gain: By how much the cost falls, in the model. It is not finite if there is no step.
        multipliers: With `costates`, the cost's slope in each row's excess and in each defect.
    """

    points: Matrix
    end: Vector
    rows: Matrix
    gain: float
    multipliers: Matrix
    costates: Matrix
    feedback: Matrices


@translated
def step_along(
    problem: NominalProblem,
    path: Path,
    bounds: RowBounds,
    hint: MarkTable,
    costates: Matrix,
    damping: float,
    cost: float,
    deadline: Deadline,
) -> Step:
    """Return the step that is best for the linearised problem.

    Args:
        hint: Marks the rows that may be active.
        costates: An earlier step's, or zeros. With them it also has what `Stages.bending` finds.
        damping: Weighs the size of the step, like the cost.
        cost: What the prices of the bounds are multiples of.
    """
    weights = path.weights + np.diag(damping / problem.regulator.sizes**2)
    problem.stages.add_bending(weights, path.points, costates)
    slopes, states = problem.step_slopes(path), problem.layout.states
    gains, factors = riccati_pass(problem.last_weight, slopes, weights)
    loop, levers = closed_loop(slopes, gains), slopes[..., states:] @ factors
    subproblem = _Subproblem(problem, path, weights, loop, factors, levers)
    return subproblem.solve(bounds, hint, cost, deadline)


class _Subproblem(NamedTuple):
    """The linearised problem at one path.

    Attributes:
        factors: With `levers`, what y_i adds to u_i and to x_{i+1}.
    """

    problem: NominalProblem
    path: Path
    weights: Matrices
    loop: ClosedLoop
    factors: Matrices
    levers: Matrices

    def solve(self, bounds: RowBounds, hint: MarkTable, cost: float, deadline: Deadline) -> Step:
        rows, best = self.path.rows, self._unconstrained()
        points, end, changes = self._change(best)
        lower = (bounds.lower - rows - changes).ravel()
        upper = (bounds.upper - rows - changes).ravel()
        dearest = 0.5 * cost * bounds.prices / bounds.sizes
        softness, dearest = (_SOFTNESS * bounds.sizes / dearest).ravel(), dearest.ravel()
        chosen, multipliers = np.arange(0), np.zeros(len(lower))
        matrix, gram = np.empty((0, len(best))), np.empty((0, 0))
        for _ in range(_PASSES):
            excess = bounds.excess(rows + changes)
            worst = ((excess - 0.2 * bounds.tolerances) / bounds.sizes).ravel()
            worst[chosen] = 0
            added = np.flatnonzero(worst > 0)
            dear = chosen[np.abs(multipliers[chosen]) > 2 * dearest[chosen]]
            if not len(added) + len(dear):
                break
            softness[dear] = np.maximum(softness[dear], excess.ravel()[dear] / dearest[dear])
            added = added[(-worst[added]).argsort(kind="stable")[:_ADDED]]
            if not len(chosen):
                is_wanted = (hint | (bounds.lower == bounds.upper)).ravel()
                is_wanted[added] = True
                added = np.flatnonzero(is_wanted)
            deadline.interrupt()
            if len(chosen) > _ADDED:  # the work grows with the cube of the rows
                kept = np.flatnonzero(multipliers[chosen] != 0)
                chosen, matrix, gram = chosen[kept], matrix[kept], gram[kept][:, kept]
            chosen = np.append(chosen, added)
            matrix = np.concatenate([matrix, self._sensitivities(added)])
            gram = _bordered(gram, matrix @ matrix[len(gram) :].T)
            found = _nearest(
                gram, lower[chosen], upper[chosen], softness[chosen], multipliers[chosen]
            )
            multipliers[chosen] = found
            points, end, changes = self._change(best - found @ matrix)
            if not math.isfinite(found.sum()):
                break
        return self._step(points, end, changes, multipliers.reshape(rows.shape))

    def _unconstrained(self) -> Vector:
        """Return the y of the least cost."""
        points, end = self.loop.response(self.path.defects)
        gradients, last = self._gradients_after(points, end)
        direct = each_times(self.factors.transpose(0, 2, 1), gradients[:, len(end) :])
        costates = self.loop.costates(gradients, last)
        return np.asarray(-(each_times(self.levers.transpose(0, 2, 1), costates) + direct).ravel())

    def _step(self, points: Matrix, end: Vector, changes: Matrix, multipliers: Matrix) -> Step:
        problem, path, states = self.problem, self.path, len(end)
        gradients, last = self._gradients_after(points, end)
        gain = -((gradients + path.gradients) * points).sum()
        gain -= (2 * last - problem.last_weight @ end) @ end
        inputs, slopes = problem.layout.inputs, path.slopes[..., : problem.width]
        pulls = multipliers[:, inputs:-states].copy()
        pulls[:, -states:] += multipliers[:, -states:]
        gradients += (pulls[:, None] @ slopes)[:, 0]
        gradients[:, states:] += multipliers[:, :inputs]
        gradients[:, :states] -= multipliers[:, -states:]
        costates = self.loop.costates(gradients, last) + pulls[:, -states:]
        feedback = self.loop.gains
        return Step(points, end, changes, float(gain), 2 * multipliers, 2 * costates, feedback)

    def _change(self, y: Vector) -> tuple[Matrix, Vector, Matrix]:
        """Return the change of each (x_i, u_i), of the end and of the rows, for these y_i."""
        path, layout = self.path, self.problem.layout
        states, moves = layout.states, y.reshape(-1, layout.inputs)
        points, end = self.loop.response(each_times(self.levers, moves) + path.defects)
        points[:, states:] += each_times(self.factors, moves)
        limited = each_times(path.slopes[:, : layout.constraints, : points.shape[1]], points)
        following = np.concatenate([points[1:, :states], end[None]])
        motion = following - points[:, :states]
        return points, end, np.column_stack([points[:, states:], limited, following, motion])

    def _gradients_after(self, points: Matrix, end: Vector) -> tuple[Matrix, Vector]:
        """Return half the cost's gradient after a change."""
        problem, path = self.problem, self.path
        last = problem.last_weight @ (path.following[-1] + end - problem.aims.centres[-1])
        return path.gradients + each_times(self.weights, points), last

    def _sensitivities(self, places: Places) -> Matrix:
        """Return the gradient in y of some of the rows, which are counted stage by stage."""
        path, layout, width = self.path, self.problem.layout, self.problem.width
        states, inputs, count = layout.states, layout.inputs, path.rows.shape[1]
        stages, rows = places // count, places % count
        found = np.zeros((len(path.rows), inputs, len(places)))
        # A row enters the backward pass at its own stage, with its gradient in z.
        entering, costates = np.zeros((width, len(places))), np.zeros((states, len(places)))
        for each in range(len(places)):
            row, slopes = rows[each] - inputs, path.slopes[stages[each]]
            if row < 0:
                entering[row, each] = 1
            elif row < len(slopes):
                entering[:, each] = slopes[row, :width]
            else:
                entering[:, each] = slopes[row - states, :width]
                entering[row - len(slopes), each] -= 1
        for stage in range(int(stages.max(initial=-1)), -1, -1):
            found[stage] = self.levers[stage].T @ costates
            costates[:] = self.loop.closed[stage].T @ costates
            here = np.flatnonzero(stages == stage)
            if len(here):
                own = entering[:, here]
                found[stage][:, here] = self.factors[stage].T @ own[states:]
                costates[:, here] = own[:states] + self.loop.gains[stage].T @ own[states:]
        return found.reshape(len(path.rows) * inputs, len(places)).T


def _bordered(gram: Matrix, columns: Matrix) -> Matrix:
    """Return a symmetric matrix with further columns."""
    return np.concatenate([np.column_stack([gram, columns[: len(gram)]]), columns.T])


def _nearest(gram: Matrix, lower: Vector, upper: Vector, softness: Vector, start: Vector) -> Vector:
    """Return the multipliers of `least_distance`, if each bound gives way as its own grows."""
    lengths = np.sqrt(gram.diagonal() * (1 + _SOFTNESS) + softness)
    scaled = gram * (1 / lengths) * (1 / lengths[:, None])
    np.fill_diagonal(scaled, 1)
    return least_distance(scaled, lower / lengths, upper / lengths, start * lengths) / lengths
