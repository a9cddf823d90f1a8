"""Which steady state to take, where a target leaves a choice."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.steady_equations import Bounds, Criterion

_CONSTRAINTS = 0.25  # their weight all together, so that many obstacles do not outweigh a range
_SHIFT = 1e-3  # keeps the barrier finite for an entry that has to sit on its limit


def middle(limits: Bounds) -> Array:
    """Return the middle of each range, or the value nearest to zero where it has an open end."""
    ranged = np.isfinite(limits.upper - limits.lower)
    centre = np.clip(0.0, *limits)
    centre[ranged] = (limits.lower[ranged] + limits.upper[ranged]) / 2
    return np.asarray(centre)


def well_inside(limits: Bounds, sizes: Array, variables: int) -> Criterion:
    """Return an objective that is least far from every limit: a logarithmic barrier.

    A range with an open end has no centre, so `log(1 + e^2)` is added for it, with e the offset
    from `middle` in units of its size. The entries after the first `variables` are slacks.
    """
    centre, is_variable = middle(limits), np.arange(len(sizes)) < variables
    pulled = is_variable & np.isinf(limits.upper - limits.lower)
    weights = np.where(is_variable, 1.0, _CONSTRAINTS / max(1, len(sizes) - variables))

    def objective(point: Array) -> tuple[float, Array, Array]:
        offset = pulled * (point - centre) / sizes
        margins = np.array([point - limits.lower, limits.upper - point]) / sizes + _SHIFT
        below, above = margins
        barrier = -np.log(np.where(margins < np.inf, margins, 1.0)).sum(axis=0)
        value = np.log1p(offset**2).sum() + weights @ barrier
        pull = 2 * pulled / (1 + offset**2)
        gradient = pull * offset + weights * (1 / above - 1 / below)
        curvature = pull + weights * (above**-2 + below**-2)
        return float(value), gradient / sizes, np.diag(curvature / sizes**2)

    return objective


def distance_from(wanted: Array, weights: Array) -> Criterion:
    """Return the objective that sums each entry's squared distance, times its weight."""

    def objective(point: Array) -> tuple[float, Array, Array]:
        offset = point - wanted
        return float(weights @ offset**2) / 2, weights * offset, np.diag(weights)

    return objective


def least_cost(weight: Array, inputs: slice, sizes: Array) -> Criterion:
    """Return the objective `u'Ru`. Among inputs that cost nothing it prefers small ones."""
    costs = np.diag(weight) * sizes[inputs] ** 2
    tie_break = 1e-6 * costs[costs > 0].min() if costs.any() else 1.0
    hessian = np.zeros((len(sizes), len(sizes)))
    hessian[inputs, inputs] = weight + np.diag((costs == 0) * tie_break / sizes[inputs] ** 2)
    return lambda point: (float(point @ hessian @ point) / 2, hessian @ point, hessian)
