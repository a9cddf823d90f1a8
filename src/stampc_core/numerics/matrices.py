"""Square roots of weights, and the Riccati equation."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array


def root(weight: Array) -> Array:
    """Return an upper triangular U with U'U = weight, which may be singular."""
    sizes = np.sqrt(weight.diagonal())
    sizes = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(weight / np.outer(sizes, sizes))
    upper = np.linalg.qr(np.sqrt(values.clip(min=0))[:, None] * vectors.T, mode="r")
    return np.asarray(np.where(np.abs(upper) > 1e-15, upper, 0) * sizes)


def riccati(slope: Array, weight: Array, sizes: Array) -> Array:
    """Return the least cost to go, P, of `x+ = slope @ z` with the stage cost `z' weight z`.

    Here z = (x, u), and `sizes` are typical of its entries. Raises LinAlgError if there is none.
    """
    from scipy.linalg import solve_discrete_are

    states = len(slope)
    step, cost = slope * sizes / sizes[:states, None], weight * np.outer(sizes, sizes)
    level = cost.diagonal().max()
    cost = (cost + cost.T) / (2 * level)
    blocks = cost[:states, :states], cost[states:, states:]
    try:
        found = solve_discrete_are(*np.hsplit(step, [states]), *blocks, s=cost[:states, states:])
    except ValueError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return np.asarray(level * found / np.outer(sizes[:states], sizes[:states]))


def lqr_gain(slope: Array, weight: Array, cost_to_go: Array, states: int) -> Array:
    """Return the K of `u = K x` that minimises the stage cost and the next cost to go.

    The arguments are as for `riccati`, and x is the first so many entries of z.
    """
    whole = weight + slope.T @ cost_to_go @ slope
    return np.asarray(-np.linalg.solve(whole[states:, states:], whole[states:, :states]))
