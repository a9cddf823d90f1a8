"""Dense algebra for translated functions. Compiled, each is a kernel in `translation/dense.c`.

None raises. Where there is no answer, the result has NaN in it.
"""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Matrix, Vector
from stampc_core.numerics.quadratic_program import solve_qp
from stampc_core.numerics.translation import hand_written

_BATCH = 1024  # directions
_PADDING = 8  # a QP's size is a multiple of this, since each size needs a solver of its own


@hand_written
def supports(directions: Matrix, generators: Matrix) -> Vector:
    """Return how far a zonotope reaches from its centre along each row of `directions`.

    Zero times an entry that is not finite may count as zero.
    """
    batches = (directions[i : i + _BATCH] for i in range(0, len(directions) or 1, _BATCH))
    return np.concatenate([radii(batch @ generators) for batch in batches])


@hand_written
def radii(generators: Matrix) -> Vector:
    """Return how far a zonotope reaches from its centre along each axis."""
    return np.asarray(np.abs(generators) @ np.ones(generators.shape[1]))


@hand_written
def solved(matrix: Matrix, sides: Matrix) -> Matrix:
    """Return the X with `matrix @ X = sides`."""
    try:
        return np.asarray(np.linalg.solve(matrix, sides))
    except np.linalg.LinAlgError:
        return np.full(sides.shape, np.nan)


@hand_written
def inverse_root(matrix: Matrix) -> Matrix:
    """Return the upper triangular L with `L' matrix L = I`, for a positive definite matrix."""
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix.T).T))
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


@hand_written
def eigenvectors(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Return a symmetric matrix's eigenvalues, in any order, and its eigenvectors as columns."""
    try:
        values, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        return np.full(len(matrix), np.nan), np.eye(len(matrix))
    return values, vectors


@hand_written
def least_distance(gram: Matrix, lower: Vector, upper: Vector, start: Vector) -> Vector:
    """Return the multipliers m of the shortest y with `lower <= rows @ y <= upper`: y = -rows'm.

    No proof depends on the answer being right.

    Args:
        gram: `rows @ rows'`, which must be positive definite, with ones on its diagonal.
        start: A guess at m, which is positive only where `upper` is finite, and likewise below.
    """
    count, scale = len(gram), np.maximum(lower, -upper).max(initial=0)
    if not scale:
        return np.zeros(count)
    size = -(-count // _PADDING) * _PADDING
    rows, ends, free = np.eye(size), np.ones((2, size)) * [[-1], [1]], np.full(size, np.inf)
    try:
        rows[:count, :count] = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return np.full(count, np.nan)
    ends[:, :count] = np.array([lower, upper]) / scale
    solution = solve_qp(np.eye(size), np.zeros(size), -free, free, rows, *ends)
    return np.full(count, np.nan) if solution is None else solution.multipliers[:count] * scale
