"""The solution of M a = f as a graph of scalar operations, for mass matrices and the like.

CasADi's own solve uses QR beyond 3 x 3, whose square roots make enclosures slow and loose. This is
Gaussian elimination, which is LDL' for a symmetric matrix. The pivots are fixed when the graph is
built, so they are chosen to stay away from zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits

_SAMPLES = 12
_SMALL_PIVOT = 1e-6  # beside the largest entry of its column


class SingularError(ProblemError):
    """A matrix is singular whatever the values of the variables."""


@dataclass(frozen=True, eq=False)
class Divisor:
    """A pivot or a determinant. Its rounding error is in proportion to `scale`."""

    value: SX
    scale: SX


def solve(matrix: SX, right: SX) -> SX:
    """Return the a for which matrix @ a = right. The right side may have several columns."""
    return eliminate(matrix, right)[0]


def eliminate(matrix: SX, right: SX) -> tuple[SX, list[Divisor]]:
    """Return the solution, and all that it divides by."""
    size = matrix.size1()
    if matrix.size2() != size or right.size1() != size:
        raise ProblemError(
            "solve needs a square matrix and a right side with as many rows, not "
            f"{size} x {matrix.size2()} and {right.size1()} x {right.size2()}"
        )
    if size > limits.VARIABLES:
        raise ProblemError(f"{size} equations are beyond the limit of {limits.VARIABLES} for solve")
    matrix, right = casadi.densify(SX(matrix)), casadi.densify(SX(right))
    if matrix.is_constant():
        return casadi.mtimes(SX(_inverse(casadi.DM(matrix).full())), right), []
    samples = _sampled(matrix)
    scale, divisors, steps = casadi.fabs(matrix), [], []
    symmetric = _is_symmetric(matrix)
    while (pivot := _pivot(matrix, samples)) is not None:
        row, column = pivot
        rows, columns = ([k for k in range(matrix.size1()) if k != gone] for gone in pivot)
        divisors.append(Divisor(matrix[row, column], scale[row, column]))
        steps.append((column, matrix[row, column], matrix[row, columns], right[row, :]))
        factors = matrix[rows, column] / matrix[row, column]
        update = casadi.mtimes(factors, matrix[row, columns])
        right = right[rows, :] - casadi.mtimes(factors, right[row, :])
        matrix = matrix[rows, columns] - update
        scale = scale[rows, columns] + casadi.fabs(update)
        if symmetric := symmetric and row == column:
            matrix = casadi.tril2symm(casadi.tril(matrix))
        with np.errstate(all="ignore"):
            ratios = samples[:, :, [column]] / samples[:, [row]][:, :, [column]]
            samples = (samples - ratios * samples[:, [row]])[:, rows][:, :, columns]
    adjugate = _adjugate(matrix, -1)
    determinant = casadi.mtimes(matrix[0, :], adjugate[:, 0])
    if determinant.is_zero():
        raise SingularError("the matrix is singular")
    divisors.append(Divisor(determinant, casadi.mtimes(scale[0, :], _adjugate(scale, 1)[:, 0])))
    solution = casadi.mtimes(adjugate, right) / determinant
    for column, value, others, known in reversed(steps):
        entry = (known - casadi.mtimes(others, solution)) / value
        before, after = casadi.vertsplit(solution, [0, column, solution.size1()])
        solution = casadi.vertcat(before, entry, after)
    return casadi.densify(solution), divisors


def is_singular(matrix: Array, tolerance: float = 1e-13) -> bool:
    """Tell whether a matrix is nearly singular, whatever the units of its rows and columns."""
    if not (np.isfinite(matrix).all() and matrix.any(axis=0).all() and matrix.any(axis=1).all()):
        return True
    scaled = matrix / np.abs(matrix).max(axis=1, keepdims=True)
    scaled /= np.maximum(np.abs(scaled).max(axis=0), 1e-300)
    values = np.linalg.svd(scaled, compute_uv=False)
    return bool(values[-1] <= tolerance * values[0])


def _inverse(matrix: Array) -> Array:
    if is_singular(matrix):
        raise SingularError("the matrix is singular")
    try:
        return np.asarray(np.linalg.inv(matrix), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise SingularError("the matrix is singular") from None


def _sampled(matrix: SX) -> Array:
    """Return the matrix at some points. They are positive, as masses are, and span half a turn."""
    symbols = casadi.vertcat(*casadi.symvar(matrix))
    points = np.random.default_rng(0).uniform(0.05, math.pi, (symbols.numel(), _SAMPLES))
    values = casadi.Function("matrix", [symbols], [casadi.vec(matrix.T)])(points).full()
    return np.asarray(values.T.reshape(_SAMPLES, *matrix.shape))


def _is_symmetric(matrix: SX) -> bool:
    """Tell whether opposite entries are the same expression."""
    shared = casadi.cse(matrix)
    return bool(casadi.is_equal(shared, shared.T, 2))


def _pivot(matrix: SX, samples: Array) -> tuple[int, int] | None:
    """Return the next pivot, or None where Cramer's rule is to finish.

    That rule divides only by the determinant, so it holds wherever the matrix is regular.
    """
    size: int = matrix.size1()
    present = casadi.DM(casadi.sparsify(matrix).sparsity(), 1).full() != 0
    if not (present.any(axis=0).all() and present.any(axis=1).all()):
        raise SingularError("the matrix is singular")
    if size == 1:
        return None
    # An entry that is alone in its row or its column is a factor of the determinant.
    alone = present & ((present.sum(axis=0) == 1) | (present.sum(axis=1) == 1)[:, None])
    if alone.any():
        return divmod(int(alone.argmax()), size)
    values = np.clip(np.nan_to_num(samples), -1e150, 1e150)
    sizes = np.abs(values)
    typical = np.median(sizes, axis=0)
    usable = present & (typical > _SMALL_PIVOT * typical.max(axis=0))
    # 1 for a constant, and below 0 for an entry that changes its sign.
    steadiness = (values * np.sign(values[0])).min(axis=0) / np.maximum(sizes.max(axis=0), 1e-300)
    # The diagonal pivots of a positive definite matrix are never zero.
    diagonal = np.eye(size, dtype=bool) & usable
    if np.allclose(values, values.swapaxes(1, 2), rtol=1e-9, atol=0) and diagonal.any():
        usable = diagonal
        if size == 2:
            return None
    elif size <= 3:
        return None
    share = typical / np.maximum(typical.max(axis=0), 1e-300)
    score = np.where(usable, steadiness + 0.01 * share, np.where(present, -2.0, -3.0))
    return divmod(int(score.argmax()), size)


def _adjugate(matrix: SX, sign: int) -> SX:
    """Return the adjugate of a matrix of up to 3 x 3. With sign 1, its terms are all added."""
    if matrix.size1() == 1:
        return SX(1)
    if matrix.size1() == 2:
        a, c, b, d = matrix.elements()
        return casadi.blockcat([[d, sign * b], [sign * c, a]])
    one, two = [1, 2, 0], [2, 0, 1]
    return (matrix[one, one] * matrix[two, two] + sign * (matrix[one, two] * matrix[two, one])).T
