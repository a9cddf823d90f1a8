"""Linear programs that bound every residual of a chain.

    minimise  cost'(g, b)  over s, g and b,  with  |e(s, g)| <= fixed + weights b

and with (g, b) in a box. A Newton step of Mehrotra's interior-point method is a weighted
least-squares problem on the chain, so the time grows as the nodes do. That of HiGHS grows faster,
and is over ten times as long at 3,000 nodes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stampc_core.analysis.fitting.tracks.chain import Chain, ChainFactors, inner
from stampc_core.arrays import Array

_ITERATIONS = 60
_SIDES = np.array([1.0, -1.0])[:, None, None]


@dataclass(frozen=True, eq=False)
class BoundedChain:
    """The constraints of a program, with z = (g, b) between `lower` and `upper`.

    Attributes:
        fixed: (nodes, rows), and positive.
        weights: (nodes, rows, bounds), and not negative.
    """

    chain: Chain
    fixed: Array
    weights: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class ChainOptimum:
    """The last iterate. If it is `feasible`, its cost is at most about `gap` above the least."""

    z: Array
    s: Array
    residuals: Array
    gap: float
    feasible: bool


def minimise(
    program: BoundedChain,
    cost: Array,
    start: Array,
    is_enough: Callable[[Array, float], bool],
) -> ChainOptimum:
    """Iterate from a z strictly inside the box, until `is_enough(z, gap)` at a feasible point."""
    chain, count = program.chain, program.chain.shared.shape[2]
    used, z = chain.used > 0, start.copy()
    bounds = program.fixed + program.weights @ z[count:]
    # Least squares gives a start at which the all but exact equations hold.
    offsets = (chain.offsets + chain.shared @ z[:count])[..., None]
    multipliers, s = (part[..., 0] for part in ChainFactors(chain, bounds**2).solve(offsets))
    e = bounds**2 * multipliers * used
    rooms = np.maximum(bounds - _SIDES * e, 0.3 * bounds), _box_rooms(program, z)
    pairs = 2 * used.sum() + 2 * len(z)
    level = max(np.abs(cost * rooms[1].min(axis=0)).max(), 1e-300) * 10 / pairs
    duals = level / rooms[0] * used, level / rooms[1]
    best, undone = ChainOptimum(z, s, e, np.inf, False), 1.0
    for _ in range(_ITERATIONS):
        bounds = program.fixed + program.weights @ z[count:]
        gap = _product(rooms, duals)
        if (np.abs(e) <= bounds * (1 + 1e-6)).all():
            best = ChainOptimum(z, s, e, gap if undone < 1e-3 else np.inf, True)
            if is_enough(z, best.gap):
                break
        newton = _NewtonStep(program, cost, rooms, duals, bounds - _SIDES * e - rooms[0])
        *_, guess_rooms, guess_duals = newton.towards((0.0, 0.0))
        primal, dual = _longest(rooms, guess_rooms), _longest(duals, guess_duals)
        reached = _product(_moved(rooms, guess_rooms, primal), _moved(duals, guess_duals, dual))
        level = max((reached / gap) ** 2, 1e-2) * gap / pairs
        aims = [
            level - primal * dual * a * b for a, b in zip(guess_rooms, guess_duals, strict=True)
        ]
        by_z, by_s, by_e, by_rooms, by_duals = newton.towards((aims[0] * used, aims[1]))
        if not np.isfinite(by_e).all():
            break
        primal, dual = 0.98 * _longest(rooms, by_rooms), 0.98 * _longest(duals, by_duals)
        z, s, e = z + primal * by_z, s + primal * by_s, e + primal * by_e
        rooms, duals = _moved(rooms, by_rooms, primal), _moved(duals, by_duals, dual)
        undone *= 1 - dual
    return best


_Pair = tuple[Array, Array]  # for the rows, (2, nodes, rows), and for the box, (2, entries of z)


class _NewtonStep:
    """The factored Newton equations at one iterate."""

    def __init__(
        self, program: BoundedChain, cost: Array, rooms: _Pair, duals: _Pair, misfit: Array
    ) -> None:
        self._program, self._cost, self._misfit = program, cost, misfit
        self._rooms, self._duals = rooms, duals
        chain, weights = program.chain, program.weights
        self._count = count = chain.shared.shape[2]
        self._stiffness = above, below = duals[0] / rooms[0]
        self._variances = np.divide(1, above + below, np.zeros_like(above), where=chain.used > 0)
        self._tilt = (above - below) * self._variances
        self._columns = np.concatenate([chain.shared, -self._tilt[..., None] * weights], axis=2)
        self._factors = ChainFactors(chain, self._variances)
        self._responses = self._factors.solve(self._columns)
        self._hessian = inner(self._columns, self._responses[0])
        curvature = 4 * above * below * self._variances
        self._hessian[count:, count:] += inner(weights, curvature[..., None] * weights)
        self._hessian += np.diag((duals[1] / rooms[1]).sum(axis=0))

    def towards(self, aims: tuple[Array | float, ...]) -> tuple[Array, Array, Array, _Pair, _Pair]:
        """Return the changes of z, s, e, the rooms and the duals, for room * dual = aim."""
        (rows, box), weights, count = self._rooms, self._program.weights, self._count
        pulls, box_pulls = aims[0] / rows - self._stiffness * self._misfit, aims[1] / box
        shift = (pulls[0] - pulls[1]) * self._variances
        multipliers, s = (part[..., 0] for part in self._factors.solve(shift[..., None]))
        gradient = self._cost + np.tensordot(multipliers, self._columns, 2)
        gradient += box_pulls[0] - box_pulls[1]
        on_bounds = pulls[0] + pulls[1] - self._tilt * (pulls[0] - pulls[1])
        gradient[count:] -= np.tensordot(on_bounds, weights, 2)
        sizes = np.sqrt(np.abs(self._hessian.diagonal()))
        scaled = self._hessian / np.outer(sizes, sizes)
        z = -np.linalg.lstsq(np.nan_to_num(scaled), np.nan_to_num(gradient / sizes), 1e-14)[0]
        z /= sizes
        multipliers, s = multipliers + self._responses[0] @ z, s + self._responses[1] @ z
        widening = weights @ z[count:]
        e = self._variances * multipliers - shift + self._tilt * widening
        used = self._program.chain.used
        rooms = (widening - _SIDES * e + self._misfit) * used, -_SIDES[:, 0] * z
        duals = [
            (aim - dual * change) / room - dual
            for aim, dual, change, room in zip(aims, self._duals, rooms, self._rooms, strict=True)
        ]
        return z, s, e, rooms, (duals[0], duals[1])


def _box_rooms(program: BoundedChain, z: Array) -> Array:
    return np.array([program.upper - z, z - program.lower])


def _product(rooms: _Pair, duals: _Pair) -> float:
    return float(sum(np.vdot(room, dual) for room, dual in zip(rooms, duals, strict=True)))


def _moved(values: _Pair, changes: _Pair, length: float) -> _Pair:
    return values[0] + length * changes[0], values[1] + length * changes[1]


def _longest(values: _Pair, changes: _Pair) -> float:
    """Return the longest step, up to 1, that keeps the values positive."""
    pairs = zip(values, changes, strict=True)
    return 1 / max(1.0, *(np.max(-change / (value + 1e-300), initial=0) for value, change in pairs))
