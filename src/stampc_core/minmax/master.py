"""The master problem: the best law against a few sequences, by sequential quadratic programming.

    min  max(cost of each cost case) + penalty * sum(excess of each limit over its cases)

The Hessian is Gauss-Newton's. Few sequences leave the law underdetermined, so each step is damped
as in Levenberg-Marquardt.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Meter
from stampc_core.minmax.limits import COST
from stampc_core.minmax.workbench import Workbench
from stampc_core.quadratic import workspace

_MOST_STEPS = 40
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-7, 1e-4, 1e3
# The weight in the Hessian of a cost case that is not the worst: it still tells what a step does.
_IDLE_WEIGHT = 0.003
COUNT = [0, 0]


@dataclass(frozen=True, eq=False)
class Cases:
    """Pairs of a limit (or the cost) and a sequence, sorted by limit, with their multipliers."""

    limits: np.ndarray
    sequences: Array
    multipliers: Array

    def __len__(self) -> int:
        return len(self.limits)

    def adding(self, limits: list[int], sequences: Array, capacity: int) -> Cases:
        """Return these and the new cases. Where room is short, the least active old ones go."""
        old = self
        if len(self) + len(limits) > capacity:
            old = self.keeping(np.sort((-self.multipliers).argsort()[: capacity - len(limits)]))
        joined = Cases(
            np.concatenate([old.limits, limits]),
            np.concatenate([old.sequences, sequences]),
            np.concatenate([old.multipliers, np.zeros(len(limits))]),
        )
        return joined.keeping(joined.limits.argsort(kind="stable"))

    def keeping(self, chosen: np.ndarray) -> Cases:
        """Return a selection."""
        return Cases(self.limits[chosen], self.sequences[chosen], self.multipliers[chosen])


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the master stopped. The law itself is on the workbench.

    Attributes:
        cost: The largest cost over the cases.
        merit: That plus the penalties. At a minimum, no plan that keeps the limits costs less.
        excesses: The scaled excess of each case, without margins.
    """

    cost: float
    merit: float
    excesses: Array
    cases: Cases
    converged: bool


class Master:
    """Improves the law on the workbench, within `lower <= law <= upper`."""

    def __init__(self, bench: Workbench, lower: Array, upper: Array) -> None:
        self._bench, self._lower, self._upper = bench, lower, upper
        self.damping = _FIRST_DAMPING

    def minimise(
        self, cases: Cases, margins: Array, penalties: Array, tolerance: float, meter: Meter
    ) -> Optimum:
        """Descend until a step promises less than `tolerance` of the merit."""
        bench, kernel, count = self._bench, self._bench.linearise, len(cases)
        limits = bench.goal.limits
        kernel["sequence"][:count] = cases.sequences
        kernel["selector"][:count] = limits.selectors[cases.limits]
        self._cases, self._count = cases, count
        self._shift = margins[cases.limits] - limits.offsets[cases.limits]
        distinct, self._firsts, self._groups = _groups(cases.limits)
        self._penalties = penalties[distinct]
        self._floors = np.where(distinct == COST, -np.inf, 0.0)
        is_cost = cases.limits == COST
        terminal = (cases.limits == limits.terminal) / limits.scales[-1]
        self._bearing = np.stack([is_cost, is_cost + terminal], axis=1)
        self._idle = _IDLE_WEIGHT * is_cost[:, None]

        multipliers, converged = cases.multipliers, False
        law = bench.law.copy()
        values, merit = self._evaluate(multipliers)
        fresh = True
        for _ in range(_MOST_STEPS):
            if not math.isfinite(merit) or self.damping > _MOST_DAMPING:
                break
            meter.checkpoint()
            if fresh:
                model = self._model(merit)
            step = self._step(model, law, values, merit)
            if step is None:
                self.damping, fresh = self.damping * 10, False
                continue
            move, promised, multipliers = step
            if promised <= tolerance * merit:
                converged = True
                break
            np.clip(law + move, self._lower, self._upper, out=bench.law)
            reached, trial = self._evaluate(multipliers)
            fresh = trial < merit
            gain = (merit - trial) / promised
            if fresh:
                law, values, merit = bench.law.copy(), reached, trial
            factor = 0.2 if gain > 0.6 else 1 if gain > 0.2 else 3 if fresh else 10
            self.damping = max(self.damping * factor, _LEAST_DAMPING)
        bench.law[:] = law
        excesses = values - margins[cases.limits]
        cases = Cases(cases.limits, cases.sequences, multipliers)
        return Optimum(float(values[is_cost].max()), merit, excesses, cases, converged)

    def _evaluate(self, multipliers: Array) -> tuple[Array, float]:
        COUNT[0] += 1
        kernel, count = self._bench.linearise, self._count
        np.sqrt(self._bearing * multipliers[:, None] + self._idle, out=kernel["emphasis"][:count])
        kernel.run(count)
        values = kernel["value"][:count, 0] + self._shift
        return values, float(self._penalties @ self._levels(values))

    def _levels(self, values: Array) -> Array:
        """The largest cost, and then each limit's largest excess or 0."""
        return np.maximum(np.maximum.reduceat(values, self._firsts), self._floors)

    def _model(self, merit: float) -> tuple[Array, Array, Array]:
        """The Hessian and the gradients, in units that give the Hessian a unit diagonal."""
        kernel, count = self._bench.linearise, self._count
        jacobian = kernel["jacobian"][:count].reshape(-1, len(self._lower))
        hessian = jacobian.T @ jacobian
        hessian *= 2 / (merit + 1e-30)
        units = (hessian.diagonal() + 1e-9) ** -0.5
        hessian *= units
        hessian *= units[:, None]
        return hessian, kernel["gradient"][:count] * units, units

    def _step(
        self, model: tuple[Array, Array, Array], law: Array, values: Array, merit: float
    ) -> tuple[Array, float, Array] | None:
        """Solve for a move of the law, and for the change in each level, as a share of the merit."""
        COUNT[1] += 1
        (hessian, gradients, units), size = model, len(law)
        levels, weights = self._levels(values), self._penalties / (merit + 1e-30)
        program = workspace("master", size + len(levels), self._count)
        program.hessian[:] = 0
        program.hessian[:size, :size] = hessian
        program.diagonal[:size] = 1 + self.damping
        program.diagonal[size:] = 1e-3
        program.gradient[:size], program.gradient[size:] = 0, 1
        program.lower[:size], program.upper[:size] = (
            (self._lower - law) / units,
            (self._upper - law) / units,
        )
        program.lower[size:], program.upper[size:] = (self._floors - levels) * weights, np.inf
        scales = weights[self._groups]
        program.rows[:, :size] = gradients * scales[:, None]
        program.rows[:, size:] = -1.0 * (self._groups[:, None] == np.arange(len(levels)))
        program.row_upper[:] = (levels[self._groups] - values) * scales
        if not program.solve():
            return None
        move = program.x[:size]
        promised = (
            -(program.x[size:].sum() + 0.5 * move @ program.hessian[:size, :size] @ move) * merit
        )
        return (
            move * units,
            float(promised),
            program.multipliers.clip(min=0) * self._penalties[self._groups],
        )


def _groups(limits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct limits, where each begins, and each case's place among them."""
    return np.unique(limits, return_index=True, return_inverse=True)
