"""Searches over the shape of the terminal set and its law together.

A candidate is given by its axes: (x, u) = setpoint + axes @ z for |z| <= 1. With T the rows of the
states, P is a multiple of inv(TT'). The merit, which is minimised, is

    - log size - w1 log(1 - contraction) + w2 log(terminal cost) + a barrier at each limit

where size is the geometric mean of the radii, and the contraction is the largest |z+| found. The
terminal cost is the geometric mean of the eigenvalues of the least multiple P that falls by the
stage cost in the linearised model. That term alone would give the LQR solution.
"""

from __future__ import annotations

import math

import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.problem import ranges
from stampc_core.verification.terminal.descent import minimise, snapped
from stampc_core.verification.terminal.quantities import PlantModel, block_diagonal
from stampc_core.verification.terminal.worst_point import Climbers, climb, scattered, worst_point

_COST_WEIGHT = 0.2
_LIMIT_WEIGHT = 0.03
UNLIMITED = 1e3  # the reach allowed to a variable without limits
_CLIMBERS = 12
_SHARPNESS = 8  # of the smooth maximum over the directions of the cost decrease


def stage_weight(plant: PlantModel) -> Array:
    """Return the weight of (x, u), with a little on any state that the user's cost leaves out."""
    problem = plant.problem
    least = 1e-3 * min(each for each in (*np.diag(problem.Q), *np.diag(problem.R)) if each > 0)
    return block_diagonal(problem.Q + least * np.eye(plant.size), problem.R)


def cost_multiples(plant: PlantModel, axes: Array) -> tuple[Array, Array, Array]:
    """Return the eigenpairs of the stage cost over the fall of |z|^2, and the map of z to z+.

    Raises:
        LinAlgError: If |z| does not fall in the linearised model.
    """
    closed = _inverse(plant, axes) @ np.hstack(plant.linearised) @ axes
    whitener = np.linalg.inv(np.linalg.cholesky(np.eye(plant.size) - closed.T @ closed))
    multiples, vectors = np.linalg.eigh(whitener @ axes.T @ stage_weight(plant) @ axes @ whitener.T)
    return multiples, whitener.T @ vectors, closed


def _inverse(plant: PlantModel, axes: Array) -> Array:
    return np.asarray(np.linalg.inv(axes[: plant.size]), dtype=np.float64)


class DesignLimits:
    """Half-spaces `normal @ (x, u) <= room` about the setpoint. Constraints enter as tangents."""

    def __init__(self, plant: PlantModel) -> None:
        self._plant = plant
        self.labels: list[str] = []
        self._rows: list[Array] = []
        variables = plant.variables[: len(plant.setpoint)]
        lower, upper = ranges(variables)
        rooms = np.minimum(upper - plant.setpoint, plant.setpoint - lower)
        for variable, slack, normal in zip(variables, rooms, np.eye(len(rooms)), strict=True):
            limited = math.isfinite(slack)
            label = f"the limits of {variable.name}" if limited else ""
            self._add(label, normal, slack if limited else UNLIMITED)
        self.add_tangents(1e-9 * np.eye(len(rooms), plant.size), always=True)

    def usage(self, axes: Array) -> tuple[Array, Array]:
        """Return the share of each room that a set takes up, and the scaled normals."""
        rows = np.array(self._rows)
        return np.linalg.norm(rows @ axes, axis=1), rows

    def add_tangents(self, axes: Array, always: bool = False) -> None:
        """Add each constraint's tangent at the point of the set that breaks it most."""
        plant, direct = self._plant, len(self._plant.setpoint)
        for label, quantity in plant.constraints:
            value, point = worst_point(quantity, plant.spanned_by(axes), count=32)
            normal = quantity.function.at(point[None])[1][0, 0, :direct]
            slack = float(normal @ (point[:direct] - plant.setpoint)) - value
            if (always or value > 0) and 0 < slack < math.inf:
                self._add(f"the constraint '{label}'", normal, slack)

    def _add(self, label: str, normal: Array, slack: float) -> None:
        self.labels.append(label)
        self._rows.append(snapped(normal / max(slack, 1e-12), 24))


class Shaper:
    """Improves candidates for one plant.

    Args:
        least_margin: Below this value of 1 - contraction, the logarithm goes on as a straight line.
        margin_weight: w1. More gives a smaller set that is easier to prove.
    """

    def __init__(self, plant: PlantModel, least_margin: float, margin_weight: float) -> None:
        self._plant, self._least_margin, self._margin_weight = plant, least_margin, margin_weight
        self.limits = DesignLimits(plant)
        self._starts = scattered(
            plant.spanned_by(np.eye(len(plant.setpoint), plant.size)), _CLIMBERS
        )

    def fitted(self, axes: Array) -> Array:
        """Shrink a candidate, if need be, until it keeps the limits."""
        for _ in range(3):
            axes = axes / max(self.limits.usage(axes)[0].max() / 0.99, 1)
            self.limits.add_tangents(axes)
        return np.asarray(axes / max(self.limits.usage(axes)[0].max() / 0.99, 1))

    def improved(self, axes: Array, evaluations: int) -> Array:
        """Descend from a candidate, in coordinates in which that candidate is the unit ball."""
        size = self._plant.size
        self._refresh_starts(axes)
        triangle = np.tril_indices(size)
        # A unit step in an input's gain moves z+ by about as much as the present law does.
        effect = np.linalg.norm(np.linalg.solve(axes[:size], self._plant.linearised[1]), axis=0)
        scale = np.linalg.norm(axes[size:], axis=1)
        scale = snapped(np.where(scale * effect > 1e-3, scale, 1e-3 / np.maximum(effect, 1e-6)))

        def moved(change: Array) -> Array:
            mixing = np.eye(size)
            mixing[triangle] += change[: len(triangle[0])]
            gains = scale[:, None] * change[len(triangle[0]) :].reshape(-1, size)
            return np.asarray(axes @ mixing + np.pad(gains, ((size, 0), (0, 0))))

        def objective(change: Array) -> tuple[float, Array]:
            value, gradient = self.merit(moved(change))
            parts = [(axes.T @ gradient)[triangle], (scale[:, None] * gradient[size:]).ravel()]
            return value, np.concatenate(parts)

        count = len(triangle[0]) + len(scale) * size
        return self.fitted(moved(minimise(objective, count, evaluations)))

    def contracts(self, axes: Array) -> bool:
        """Say whether a wide search finds no way out of a candidate."""
        inverse = _inverse(self._plant, axes)
        growth = self._plant.growth(inverse.T @ inverse)
        return worst_point(growth, self._plant.spanned_by(axes))[0] < 1

    def merit(self, axes: Array) -> tuple[float, Array]:
        """Return the merit and its gradient with respect to the axes."""
        size = self._plant.size
        usage, rows = self.limits.usage(axes)
        if not usage.max() < 1:
            return math.inf, np.zeros_like(axes)
        try:
            inverse = _inverse(self._plant, axes)
            cost, cost_gradient = self._log_multiple(axes, inverse)
        except np.linalg.LinAlgError:
            return math.inf, np.zeros_like(axes)
        margin, margin_gradient = self._margin_term(axes, inverse)
        size_weight = (1 + 2 * _COST_WEIGHT) / size
        value = (
            _COST_WEIGHT * cost
            + self._margin_weight * margin
            - size_weight * np.linalg.slogdet(axes[:size])[1]
            - _LIMIT_WEIGHT * np.log1p(-(usage**2)).sum()
        )
        gradient = _COST_WEIGHT * cost_gradient + self._margin_weight * margin_gradient
        gradient[:size] -= size_weight * inverse.T
        gradient += 2 * _LIMIT_WEIGHT * rows.T @ (rows @ axes / (1 - usage**2)[:, None])
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            return math.inf, np.zeros_like(axes)
        return float(value), gradient

    def _climbed(self, axes: Array, starts: tuple[Array, Array], iterations: int) -> Climbers:
        inverse = _inverse(self._plant, axes)
        growth = self._plant.growth(inverse.T @ inverse)
        return climb(growth, self._plant.spanned_by(axes), starts, iterations)

    def _refresh_starts(self, axes: Array) -> None:
        """Add the distinct worst points of a wider search, which a descent may have dodged."""
        found = self._climbed(axes, scattered(self._plant.spanned_by(axes), 100), iterations=5)
        _, distinct = np.unique(-found.values.round(3), return_index=True)
        best = distinct[: _CLIMBERS // 2]
        self._starts = (
            np.vstack([snapped(found.z[best], 8), self._starts[0]])[: 3 * _CLIMBERS],
            np.vstack([found.uncertain[best], self._starts[1]])[: 3 * _CLIMBERS],
        )

    def _margin_term(self, axes: Array, inverse: Array) -> tuple[float, Array]:
        found = self._climbed(axes, self._starts, iterations=2)
        worst = int(found.values.round(9).argmax())
        contraction = math.sqrt(max(found.values[worst], 1e-12))
        following = inverse @ found.stack[worst, 1:]
        pull = inverse.T @ following / contraction
        gradient = np.outer(pull @ found.slope[worst, 1:, : len(axes)], found.z[worst])
        gradient[: len(pull)] -= np.outer(pull, following)
        margin = max(1 - contraction, self._least_margin)
        return -math.log(margin) + (contraction - 1 + margin) / margin, gradient / margin

    def _log_multiple(self, axes: Array, inverse: Array) -> tuple[float, Array]:
        multiples, vectors, closed = cost_multiples(self._plant, axes)
        powers = (np.maximum(multiples, 0) / multiples[-1]) ** _SHARPNESS
        shares = powers / powers.sum()
        by_cost = (vectors * (shares / np.maximum(multiples, 1e-100))) @ vectors.T
        pull = 2 * inverse.T @ closed @ (vectors * shares) @ vectors.T
        gradient = 2 * stage_weight(self._plant) @ axes @ by_cost
        gradient += np.hstack(self._plant.linearised).T @ pull
        gradient[: len(pull)] -= pull @ closed.T
        return math.log(multiples[-1]) + math.log(powers.sum()) / _SHARPNESS, gradient
