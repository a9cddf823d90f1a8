"""A linear time-varying system under feedback, solved as one banded triangular system."""

from __future__ import annotations

import functools

import numpy as np
from scipy.linalg.lapack import dtbtrs

from stampc_core.arrays import Array


class ClosedLoop:
    """`x_{i+1} = (A_i + B_i K_i) x_i + f_i` from `x_0 = 0`, for batches of pushes f.

    Arrays are (stages, batch, size).

    Args:
        slopes: [A_i, B_i] for each stage.
    """

    def __init__(self, slopes: Array, gains: Array) -> None:
        stages, states, _ = slopes.shape
        self._gains = gains
        closed = slopes[1:, :, :states] + slopes[1:, :, states:] @ gains[1:]
        band = np.zeros((stages, 2 * states * states))
        band[:-1, _places(states)] = -closed.reshape(stages - 1, states * states)
        self._band = band.reshape(stages * states, -1).T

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
        if not batch:
            return given
        columns = given.transpose(1, 0, 2).reshape(batch, -1).T
        solved, _ = dtbtrs(self._band, columns, uplo="L", trans=transposed, diag="U")
        return np.asarray(solved.T.reshape(batch, stages, states).transpose(1, 0, 2))


@functools.lru_cache(maxsize=16)
def _places(states: int) -> np.ndarray:
    """Return where LAPACK's band storage has each entry of a block below the diagonal."""
    row, column = np.indices((states, states)).reshape(2, -1)
    return np.asarray(column * 2 * states + states + row - column)
