"""Proves an upper bound on a quantity over a region, by branch and bound.

On each box of points the model is a linear part and a bounded remainder. The S-procedure bounds
the two together over the ellipsoid, so only the variables behind the remainder need splitting.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.verification.terminal.quantities import ROUNDING, ProofRegion, Quantity
from stampc_core.verification.terminal.relaxation import relax
from stampc_core.verification.terminal.worst_point import climb

_BATCH = 64
_FAR = 1e60  # beyond this an enclosure counts as having failed


@dataclass(frozen=True, eq=False)
class Bound:
    """A proved bound, which misses the goal if the effort ran out or a point exceeds the goal."""

    value: float
    boxes: int
    counterexample: tuple[float, Array] | None = None


@dataclass(frozen=True, eq=False)
class _Judged:
    """For each box: its bound, a guess (z, v, d) at its worst point, and clues for splitting."""

    bounds: Array
    guesses: Array
    remainder: Array  # the share of the bound that is due to each row's remainder
    error: Array
    spread: Array  # how unsure the relaxation is about each variable, relative to its range


class Prover:
    """Bounds one quantity over one region. `slop` bounds the rounding error in its (x, u)."""

    def __init__(self, quantity: Quantity, region: ProofRegion, rounding_bound: Array) -> None:
        self._quantity, self._region = quantity, region
        self._direct, self._size = region.axes.shape
        self._slop = np.concatenate([rounding_bound, np.zeros(len(region.lower))])
        reach = np.linalg.norm(region.axes, axis=1) + 2 * rounding_bound
        self._lower = np.concatenate([region.setpoint - reach, region.lower])
        self._upper = np.concatenate([region.setpoint + reach, region.upper])

    def bound(self, goal: float, effort: int) -> Bound:
        """Split the worst boxes until all are within `goal`, or `effort` boxes have been tried."""
        lower, upper, inherited = self._lower[None], self._upper[None], np.array([np.inf])
        proved, boxes = -np.inf, 0
        while len(lower) and boxes < effort:
            order = np.argsort(-inherited, kind="stable")
            now, later = order[:_BATCH], order[_BATCH:]
            boxes += len(now)
            judged = self._judge(lower[now], upper[now], goal)
            bounds = np.minimum(judged.bounds, inherited[now])
            failed = bounds > goal
            proved = max(proved, bounds[~failed].max(initial=-np.inf))
            if failed.any() and (point := self._exceeding(judged.guesses[failed], goal)):
                return Bound(float(max(proved, *bounds, *inherited[later])), boxes, point)
            judged = _Judged(*(field[failed] for field in vars(judged).values()))
            halves = self._split(lower[now][failed], upper[now][failed], judged, goal)
            lower, upper = (
                np.vstack([lower[later], halves[0]]),
                np.vstack([upper[later], halves[1]]),
            )
            inherited = np.concatenate([inherited[later], bounds[failed], bounds[failed]])
        return Bound(float(inherited.max(initial=proved)), boxes)

    def _exceeding(self, guesses: Array, goal: float) -> tuple[float, Array] | None:
        """Return a true point beyond the goal, if there is one near the relaxation's guesses."""
        z = guesses[:, : self._size]
        z = z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1)
        start = (z, self._region.admissible(guesses[:, self._size :]))
        found = climb(self._quantity, self._region, start, iterations=2)
        worst = int(found.values.argmax())
        if found.values[worst] <= goal:
            return None
        return float(found.values[worst]), self._region.points(found.z, found.uncertain)[worst]

    def _judge(self, lower: Array, upper: Array, goal: float) -> _Judged:
        """Bound the quantity on each box, in terms of w = (1, z, scaled (v, d), remainders)."""
        quantity, size = self._quantity, self._size
        basis = self._basis(lower, upper)
        linear, error, residue, sound = self._enclose(lower, upper, basis)
        # A remainder that is mere rounding is not worth a variable.
        kept = (error > 1e-9 * np.abs(linear).sum(axis=2)).any(axis=0)
        residue = residue + error * ~kept
        model = np.concatenate(
            [linear, (error[:, :, None] * np.eye(len(kept)))[:, :, kept]], axis=2
        )
        objective = model.swapaxes(1, 2) @ quantity.weight @ model
        objective = (objective + objective.swapaxes(1, 2)) / 2

        width = model.shape[2]
        slabs = np.pad(self._slabs(lower, upper, basis), ((0, 0), (0, 0), (0, kept.sum())))
        rows = np.concatenate([np.tile(np.eye(width), (len(lower), 1, 1)), slabs], axis=1)
        owners = np.concatenate([[0], np.ones(size), np.arange(2, rows.shape[1] - size + 1)])
        groups = np.eye(int(owners[-1]) + 1)[owners.astype(int)]
        magnitude = np.abs(model).sum(axis=2)
        allowance = ((2 * magnitude + residue) @ np.abs(quantity.weight) * residue).sum(axis=1)
        relaxed = relax(objective, rows, groups, goal - float(allowance[sound].max(initial=0)))
        bounds = relaxed.bounds + allowance * (1 + 1e-6)

        known = basis.shape[2]
        mean = np.nan_to_num(relaxed.moments[:, 0, :known])
        covariance = relaxed.moments[:, :known, :known] - mean[:, :, None] * mean[:, None, :]
        variance = np.abs((basis @ covariance * basis).sum(axis=2))
        remainder = np.zeros_like(error)
        remainder[:, kept] = 2 * relaxed.multipliers[:, known - size + 1 : width - size + 1]
        uncertain = (basis @ mean[:, :, None])[:, self._direct :, 0]
        return _Judged(
            bounds=np.where(sound & ~np.isnan(bounds), bounds, np.inf),
            guesses=np.hstack([mean[:, 1 : 1 + size], uncertain]),
            remainder=remainder,
            error=np.where(sound[:, None], error, np.inf),
            spread=np.sqrt(variance) / np.maximum(self._upper - self._lower, 1e-150),
        )

    def _basis(self, lower: Array, upper: Array) -> Array:
        """Return the matrices that turn (1, z, scaled (v, d)) into a point, one for each box."""
        direct, size = self._direct, self._size
        low, high = lower[:, direct:], upper[:, direct:]
        radius = (high - low) / 2 + ROUNDING * (np.abs(low) + np.abs(high))
        basis = np.zeros((*lower.shape, 1 + size + low.shape[1]))
        basis[:, :direct, 0], basis[:, direct:, 0] = self._region.setpoint, (low + high) / 2
        basis[:, :direct, 1 : 1 + size] = self._region.axes
        basis[:, direct:, 1 + size :] = radius[:, :, None] * np.eye(low.shape[1])
        return basis

    def _enclose(self, lower: Array, upper: Array, basis: Array) -> tuple[Array, ...]:
        """Return the stack f as linear @ w + remainder + rounding, and whether that holds."""
        quantity = self._quantity
        centre, value, slope, error = quantity.function.over(lower, upper)
        stack, slope = quantity.stacked(centre, value, slope)
        error = np.pad(error, ((0, 0), (1, stack.shape[1] - 1 - error.shape[1])))
        linear = slope @ basis
        linear[:, :, 0] += stack - (slope @ centre[:, :, None])[:, :, 0]
        moved = ROUNDING * (np.abs(basis).sum(axis=2) + np.abs(centre)) + self._slop
        residue = (np.abs(slope) @ moved[:, :, None])[:, :, 0]
        residue += ROUNDING * (np.abs(stack) + np.abs(quantity.origin) + error)
        sound = (np.abs(linear).sum(axis=2) + error + residue < _FAR).all(axis=1)
        linear[~sound], error[~sound], residue[~sound] = 0, 0, 0
        return linear, error, residue, sound

    def _slabs(self, lower: Array, upper: Array, basis: Array) -> Array:
        """Return rows b with |b w| <= 1, for the sides of the boxes and the polytope's faces."""
        region, direct = self._region, self._direct
        cut = np.any(((lower > self._lower) | (upper < self._upper))[:, :direct], axis=0)
        normals = np.vstack(
            [np.eye(direct, lower.shape[1])[cut], np.pad(region.normals, ((0, 0), (direct, 0)))]
        )
        least = lower @ np.maximum(normals, 0).T + upper @ np.minimum(normals, 0).T
        most = np.hstack([upper[:, :direct][:, cut], np.tile(region.offsets, (len(lower), 1))])
        # Where a face cuts off the whole box, any slab will do; this one excludes the box.
        least = np.minimum(least, most - 1e-3 * np.abs(most - least))
        magnitude = (np.abs(basis).sum(axis=2) + np.abs(lower) + np.abs(upper)) @ np.abs(normals).T
        radius = (most - least) / 2 + np.abs(normals) @ self._slop
        radius += ROUNDING * (magnitude + np.abs(most))
        rows = normals @ basis
        rows[:, :, 0] -= (most + least) / 2
        return np.asarray(rows / np.maximum(radius, 1e-100)[:, :, None])

    def _split(
        self, lower: Array, upper: Array, judged: _Judged, goal: float
    ) -> tuple[Array, Array]:
        """Halve each box where that shrinks the remainder most, if the remainder is to blame."""
        count, width = lower.shape
        if not count:
            return lower, upper
        middle, outputs = (lower + upper) / 2, self._quantity.function.size
        error, share = judged.error[:, 1 : 1 + outputs], judged.remainder[:, 1 : 1 + outputs]
        gains = np.zeros((count, width))
        for index in self._quantity.function.nonlinear:
            low, high = lower.copy(), upper.copy()
            low[:, index] = (lower[:, index] + middle[:, index]) / 2
            high[:, index] = (upper[:, index] + middle[:, index]) / 2
            narrower = self._quantity.function.over(low, high)[3]
            gains[:, index] = np.nan_to_num(share * (1 - narrower / error)).sum(axis=1)
        relative = (upper - lower) / np.maximum(self._upper - self._lower, 1e-150)
        widest = relative * np.isin(np.arange(width), self._quantity.function.nonlinear)
        # A remainder that no single cut shrinks, as over several periods of a sine, needs many.
        gains += (
            0.1 * share.sum(axis=1, keepdims=True) * widest / (widest.sum(axis=1)[:, None] + 1e-150)
        )
        to_blame = share.sum(axis=1) > 0.5 * (judged.bounds - goal)
        scores = np.where(to_blame[:, None], gains, np.nan_to_num(judged.spread))
        scores = np.where(np.isinf(judged.bounds)[:, None], widest, scores)
        chosen = scores.argmax(axis=1)[:, None] == np.arange(width)
        return (
            np.vstack([lower, np.where(chosen, middle, lower)]),
            np.vstack([np.where(chosen, middle, upper), upper]),
        )
