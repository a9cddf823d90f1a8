"""A linear time-varying system: its Riccati feedback, and what pushes do to it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, Matrices, Matrix
from stampc_core.numerics.dense import inverse_root

_SETTLED = 1e-10  # of a cost to go, by which one more stage changes it


def each_times(matrices: Matrices, vectors: Matrix) -> Matrix:
    """Return each stage's matrix times its vector."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def riccati_pass(last: Matrix, slopes: Matrices, weights: Matrices) -> tuple[Matrices, Matrices]:
    """Minimise the sum of `z' weights z`, with z = (x, u), plus `x' last x` at the end.

    Returns the gains K, and matrices L such that `K x + L y` costs y'y more than the best input.
    """
    count, states, width = slopes.shape
    gains = np.empty((count, width - states, states))
    factors, cost = np.empty((count, width - states, width - states)), last.copy()
    for stage in range(count - 1, -1, -1):
        cost[:], gains[stage], factors[stage] = _earlier(cost, slopes[stage], weights[stage])
    return gains, factors


def carried_back(last: Matrix, slope: Matrix, weight: Matrix, stages: int) -> Matrix:
    """Return the cost to go before so many stages that are all alike."""
    cost = last.copy()
    for _ in range(stages):
        earlier = _earlier(cost, slope, weight)[0]
        if (
            (earlier - cost) ** 2 <= _SETTLED**2 * np.outer(cost.diagonal(), cost.diagonal())
        ).all():
            break
        cost[:] = earlier
    return cost


def _earlier(later: Matrix, slope: Matrix, weight: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Return one stage's cost to go, K and L."""
    states, whole = len(slope), weight + slope.T @ (later @ slope)
    curvature = whole[states:, states:]
    # A pivot that rounding has spoilt would otherwise end the pass in NaN.
    np.fill_diagonal(curvature, (1 + 1e-12) * curvature.diagonal())
    factor = inverse_root(curvature)
    coupling = factor.T @ whole[states:, :states]
    cost = whole[:states, :states] - coupling.T @ coupling
    return 0.5 * (cost + cost.T), -(factor @ coupling), factor


class ClosedLoop(NamedTuple):
    """`x_{i+1} = closed_i x_i + f_i` from `x_0 = 0`, where `closed_i = A_i + B_i K_i`."""

    gains: Matrices
    closed: Matrices

    def response(self, pushes: Matrix) -> tuple[Matrix, Array]:
        """Return z_i = (x_i, K_i x_i) at each stage, and the last state."""
        states = np.concatenate([np.zeros((1, pushes.shape[1])), pushes])
        for stage in range(1, len(pushes)):
            states[stage + 1] += self.closed[stage] @ states[stage]
        return np.column_stack([states[:-1], each_times(self.gains, states[:-1])]), states[-1]

    def costates(self, gradients: Matrix, last: Array) -> Matrix:
        """Return the gradient in each push of `sum(gradients_i @ z_i) + last @ x_end`."""
        states, gains = len(last), self.gains.transpose(0, 2, 1)
        seen = gradients[1:, :states] + each_times(gains[1:], gradients[1:, states:])
        seen = np.concatenate([seen, last[None]])
        for stage in range(len(seen) - 1, 0, -1):
            seen[stage - 1] += self.closed[stage].T @ seen[stage]
        return seen


def closed_loop(slopes: Matrices, gains: Matrices) -> ClosedLoop:
    """Close the loop, given [A_i, B_i] and K_i for each stage."""
    states = slopes.shape[1]
    return ClosedLoop(gains, slopes[..., :states] + slopes[..., states:] @ gains)
