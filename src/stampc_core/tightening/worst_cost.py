"""The search for the vertex of a unit box at which a linear system's quadratic cost is largest.

Each product with the cost's Hessian is one pass forward and one back, so the work grows linearly
with the stages.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Matrices, Matrix, Vector

_CLIMBS = 3


class LinearCost(NamedTuple):
    """The sum of `z_i' weights_i z_i + 2 pulls_i' z_i`, and the same for the last state.

    Here `z_i = (s_i, t_i)`, with `s_0 = first @ t` and `s_{i+1} = steps_i z_i`. Each t is in a unit
    box, and a vertex lists them in that order.
    """

    first: Matrix
    steps: Matrices
    weights: Matrices
    pulls: Matrix
    last_weight: Matrix
    last_pull: Vector

    def largest(self) -> float:
        """Climb from a few vertices, and return the largest cost that is reached."""
        lengths, pull = self._diagonal(), self._gradients(self.pulls[:, None], self.last_pull[None])
        # At a target the generators are alike and the pull is zero. Rounding must not break ties.
        tie, unit = 1e-6 * lengths.max(), np.zeros(pull.shape)
        unit[0, (lengths >= lengths.max() - tie).argmax()] = 1
        longest = self._hessian_times(unit)
        slopes = np.concatenate([pull, longest, -longest, lengths[None]])
        vertices = np.zeros(slopes.shape)
        for _ in range(_CLIMBS):
            if (np.copysign(1, slopes + tie) == vertices).all():
                break
            vertices[:] = np.copysign(1, slopes + tie)
            slopes[:] = self._hessian_times(vertices) + pull
        return float((vertices * (slopes + pull)).sum(axis=1).max())

    def _diagonal(self) -> Vector:
        (stages, size, width), cost = self.steps.shape, self.last_weight.copy()
        lengths = np.empty((stages, width - size))
        for stage in range(stages - 1, -1, -1):
            step = self.steps[stage]
            whole = self.weights[stage] + step.T @ (cost @ step)
            cost[:], lengths[stage] = whole[:size, :size], whole.diagonal()[size:]
        return np.append((cost @ self.first * self.first).sum(axis=0), lengths)

    def _hessian_times(self, vertices: Matrix) -> Matrix:
        (stages, size, width), (count, _), first = self.steps.shape, vertices.shape, self.first
        points = np.empty((stages + 1, count, width))
        points[0, :, :size] = vertices[:, : first.shape[1]] @ first.T
        own = vertices[:, first.shape[1] :].reshape(count, stages, width - size)
        points[:-1, :, size:] = own.transpose(1, 0, 2)
        steps, states = self.steps.transpose(0, 2, 1), points[1:, :, :size]
        for stage in range(stages):
            states[stage] = points[stage] @ steps[stage]
        return self._gradients(points[:-1] @ self.weights, states[-1] @ self.last_weight)

    def _gradients(self, direct: Matrices, last: Matrix) -> Matrix:
        """Turn gradients in each z_i, (stages, batch, width), into gradients in the vertex."""
        (stages, count, width), size = direct.shape, last.shape[1]
        whole = direct.copy()
        whole[-1] += last @ self.steps[-1]
        costates = whole[..., :size]
        for stage in range(stages - 1, 0, -1):
            whole[stage - 1] += costates[stage] @ self.steps[stage - 1]
        own = whole[..., size:].transpose(1, 0, 2).reshape(count, stages * (width - size))
        return np.column_stack([costates[0] @ self.first, own])
