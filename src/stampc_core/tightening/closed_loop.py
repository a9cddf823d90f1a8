"""A linear time-varying system under feedback."""

from __future__ import annotations

import functools

import numpy as np
from scipy.linalg.lapack import dtbtrs

from stampc_core.arrays import Array

_BANDED = 64  # for more numbers a stage than this, a loop of matrix products beats LAPACK's solver


class ClosedLoop:
    """`x_{i+1} = (A_i + B_i K_i) x_i + f_i` from `x_0 = 0`, for batches of pushes f.

    Arrays are (stages, batch, size).

    Args:
        slopes: [A_i, B_i] for each stage.
    """

    def __init__(self, slopes: Array, gains: Array) -> None:
        states = slopes.shape[1]
        self._gains = gains
        self._closed = slopes[1:, :, :states] + slopes[1:, :, states:] @ gains[1:]

    @functools.cached_property
    def _band(self) -> Array:
        steps, states, _ = self._closed.shape
        band = np.zeros((steps + 1, 2 * states * states))
        band[:-1, _places(states)] = -self._closed.reshape(steps, states * states)
        return band.reshape((steps + 1) * states, -1).T

    def response(self, pushes: Array) -> tuple[Array, Array]:
        """Return z_i = (x_i, K_i x_i) and x_{i+1} at each stage."""
        following = self._solve(pushes, "N")
        present = np.concatenate([np.zeros_like(following[:1]), following[:-1]])
        applied = present @ self._gains.transpose(0, 2, 1)
        return np.concatenate([present, applied], axis=2), following

    def costates(self, gradients: Array, last: Array | float = 0.0) -> Array:
        """Return the gradient in each push of `sum(gradients_i @ z_i) + last @ x_end`."""
        states = self._gains.shape[2]
        seen = np.empty((*gradients.shape[:2], states))
        seen[:-1] = gradients[1:, :, :states] + gradients[1:, :, states:] @ self._gains[1:]
        seen[-1] = last
        return self._solve(seen, "T")

    def _solve(self, given: Array, transposed: str) -> Array:
        stages, batch, states = given.shape
        if not 0 < batch * states <= _BANDED:
            solved, matrices = given.copy(), self._closed.transpose(0, 2, 1)
            rows = list(solved)
            if transposed == "T":
                rows, matrices = rows[::-1], self._closed[::-1]
            for before, after, matrix in zip(rows, rows[1:], matrices, strict=False):
                after += before.dot(matrix)
            return solved
        columns = given.transpose(1, 0, 2).reshape(batch, -1).T
        solved, _ = dtbtrs(self._band, columns, uplo="L", trans=transposed, diag="U")
        return np.asarray(solved.T.reshape(batch, stages, states).transpose(1, 0, 2))


@functools.lru_cache(maxsize=16)
def _places(states: int) -> np.ndarray:
    """Return where LAPACK's band storage has each entry of a block below the diagonal."""
    row, column = np.indices((states, states)).reshape(2, -1)
    return np.asarray(column * 2 * states + states + row - column)
