"""The S-procedure: an upper bound on a quadratic over an intersection of balls and slabs.

For a vector w with w[0] = 1 and |B_j w| <= 1 for every j, and any multipliers m with m_j >= 0 for
j > 0, w'Hw <= sum(m) whenever sum(m_j B_j'B_j) - H is positive semidefinite (B_0 picks w[0]). An
interior-point method looks for good multipliers, for many programs at once. Nothing rests on its
accuracy, since the multipliers that it returns are checked with rounding accounted for.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.verification.terminal.quantities import ROUNDING

_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Relaxed:
    """Proved bounds (programs,), the multipliers behind them, and an estimate of each worst ww'."""

    bounds: Array
    multipliers: Array
    moments: Array


def relax(objective: Array, rows: Array, groups: Array, goal: float) -> Relaxed:
    """Bound each program, working only until it is clear on which side of `goal` the bound lies.

    Args:
        objective: The symmetric matrices H, (programs, size, size).
        rows: The rows of all the B_j, (programs, rows, size). The first `size` are the identity.
        groups: Has a one in column j for each row of B_j, (rows, constraints).
        goal: The bound that would be good enough.
    """
    count, size = objective.shape[:2]
    scale = np.abs(objective).sum(axis=2).max(axis=1) + 1e-100
    scaled, goals = objective / scale[:, None, None], goal / scale
    lengths = (rows**2).sum(axis=2) @ groups / groups.sum(axis=0)
    multipliers = 2 / np.maximum(lengths, 1)
    moments = np.tile(np.eye(size), (count, 1, 1))
    slacks, centring = 1 / multipliers, np.full(count, 0.2)
    slacks[:, 0] = 0
    active = np.arange(count)
    for _ in range(_ITERATIONS):
        state = (multipliers[active], moments[active], slacks[active], centring[active])
        try:
            *moved, residual = _step(scaled[active], rows[active], groups, *state)
        except np.linalg.LinAlgError:  # converged as far as double precision allows
            break
        multipliers[active], moments[active], slacks[active], centring[active] = moved
        upper = multipliers[active].sum(axis=1)
        lower = (scaled[active] * moments[active]).sum(axis=(1, 2))
        excess = upper - goals[active]
        hopeless = (residual < 1e-4) & (upper - lower < np.maximum(0.3 * excess, 1e-9))
        active = active[(excess > -1e-9) & ~hopeless]
        if not len(active):
            break
    multipliers = np.nan_to_num(multipliers) * scale[:, None]
    multipliers[:, 1:] = np.maximum(multipliers[:, 1:], 0)
    return Relaxed(_checked(objective, rows, groups, multipliers), multipliers, moments)


def _combined(rows: Array, groups: Array, multipliers: Array) -> Array:
    """Return sum(m_j B_j'B_j)."""
    return np.asarray(rows.swapaxes(1, 2) @ (rows * (multipliers @ groups.T)[:, :, None]))


def _checked(objective: Array, rows: Array, groups: Array, multipliers: Array) -> Array:
    """Return sum(m), plus whatever the matrix may lack of being semidefinite.

    Any product LL' is semidefinite, so the distance to one bounds the shortfall, however L arose.
    """
    matrix = _combined(rows, groups, multipliers) - objective
    eigenvalues, vectors = np.linalg.eigh(matrix)
    factor = vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None, :]
    magnitude = (
        _combined(np.abs(rows), groups, np.abs(multipliers))
        + np.abs(objective)
        + np.abs(factor) @ np.abs(factor).swapaxes(1, 2)
    )
    shortfall = np.abs(matrix - factor @ factor.swapaxes(1, 2)) + ROUNDING * magnitude
    # No entry of w exceeds one in size.
    return np.asarray(multipliers.sum(axis=1) + shortfall.sum(axis=(1, 2)) * (1 + 1e-6))


def _step(
    objective: Array,
    rows: Array,
    groups: Array,
    multipliers: Array,
    moments: Array,
    slacks: Array,
    centring: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """One primal-dual Newton step (the HKM direction). The multipliers stay feasible throughout."""
    matrix = _combined(rows, groups, multipliers) - objective
    whitener = np.linalg.inv(np.linalg.cholesky(matrix))
    inverse = whitener.swapaxes(1, 2) @ whitener
    by_moments, by_inverse = (rows @ each @ rows.swapaxes(1, 2) for each in (moments, inverse))
    gap = (matrix * moments).sum(axis=(1, 2)) + (multipliers * slacks).sum(axis=1)
    barrier = (centring * gap / (matrix.shape[1] + groups.shape[1] - 1))[:, None]
    reciprocal = np.pad(1 / multipliers[:, 1:], ((0, 0), (1, 0)))

    system = groups.T @ (by_moments * by_inverse) @ groups
    system += (slacks * reciprocal)[:, :, None] * np.eye(groups.shape[1])
    wanted = barrier * (np.einsum("pii->pi", by_inverse) @ groups + reciprocal) - 1
    multiplier_step = np.linalg.solve(system, wanted[:, :, None])[:, :, 0]
    matrix_step = _combined(rows, groups, multiplier_step)
    moment_step = barrier[:, :, None] * inverse - moments - moments @ matrix_step @ inverse
    moment_step = (moment_step + moment_step.swapaxes(1, 2)) / 2
    slack_step = (barrier - slacks * multiplier_step) * reciprocal - slacks

    dual = _step_length(whitener, matrix_step, multiplier_step * reciprocal)
    moment_whitener = np.linalg.inv(np.linalg.cholesky(moments))
    primal = _step_length(moment_whitener, moment_step, slack_step[:, 1:] / slacks[:, 1:])
    residual = np.abs(np.einsum("pii->pi", by_moments) @ groups + slacks - 1).max(axis=1)
    return (
        multipliers + dual[:, None] * multiplier_step,
        moments + primal[:, None, None] * moment_step,
        slacks + primal[:, None] * slack_step,
        np.clip((1 - np.minimum(primal, dual)) ** 2, 0.08, 0.6),
        residual * (1 - primal),
    )


def _step_length(whitener: Array, step: Array, relative_steps: Array) -> Array:
    """Return how far a matrix and a vector may move and stay positive, up to a full step."""
    least = np.linalg.eigvalsh(whitener @ step @ whitener.swapaxes(1, 2))[:, 0]
    return np.asarray(-0.92 / np.minimum(np.minimum(least, relative_steps.min(axis=1)), -0.92))
