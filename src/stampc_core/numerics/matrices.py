"""Square roots of weights, and the Riccati equation."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector
from stampc_core.numerics.dense import solved

_DOUBLINGS = 40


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


def riccati_by_doubling(slope: Matrix, weight: Matrix, sizes: Vector) -> Matrix:
    """Do as `riccati` does, in translated code. Where it finds nothing, the result has NaN.

    Each round doubles the horizon. The cost must see every mode that does not decay by itself.
    """
    states, cost = len(slope), weight * np.outer(sizes, sizes)
    step, level = slope * sizes / sizes[:states, None], cost.diagonal().max()
    cost, pushes = cost / level, step[:, states:]
    # A change of the input takes the cost's cross term out.
    gains = solved(cost[states:, states:], np.column_stack([cost[states:, :states], pushes.T]))
    step, spread = step[:, :states] - pushes @ gains[:, :states], pushes @ gains[:, states:]
    found = cost[:states, :states] - cost[:states, states:] @ gains[:, :states]
    for _ in range(_DOUBLINGS):
        both = solved(np.eye(states) + spread @ found, np.column_stack([step, spread]))
        added = step.T @ found @ both[:, :states]
        found += 0.5 * (added + added.T)
        if (np.abs(added.diagonal()) <= 1e-12 * found.diagonal()).all():
            return np.asarray(level * found / np.outer(sizes[:states], sizes[:states]))
        spread += step @ both[:, states:] @ step.T
        step = step @ both[:, :states]
    return np.full(found.shape, np.nan)


def lqr_gain(slope: Array, weight: Array, cost_to_go: Array, states: int) -> Array:
    """Return the K of `u = K x` that minimises the stage cost and the next cost to go.

    The arguments are as for `riccati`, and x is the first so many entries of z.
    """
    whole = weight + slope.T @ cost_to_go @ slope
    return np.asarray(-np.linalg.solve(whole[states:, states:], whole[states:, :states]))
