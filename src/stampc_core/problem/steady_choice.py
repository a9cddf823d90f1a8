"""Which steady state to take, where a target leaves a choice."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.steady_equations import Bounds, Objective

_BARRIER = 1.0  # the weight of the distances from the limits, against that from the middle
_SHIFT = 1e-3  # keeps the barrier finite for an entry that has to sit on its limit


def middle(limits: Bounds) -> Array:
    """Return the middle of each range, or the value nearest to zero where it has an open end."""
    ranged = np.isfinite(limits.upper - limits.lower)
    centre = np.clip(0.0, *limits)
    centre[ranged] = (limits.lower[ranged] + limits.upper[ranged]) / 2
    return np.asarray(centre)


def well_inside(limits: Bounds, sizes: Array, variables: int) -> Objective:
    """Return an objective that is least far from every limit: a logarithmic barrier.

    The squared distance of the first `variables` entries from the middle is added, since a range
    with an open end has no centre.
    """
    centre, pulled = middle(limits), np.arange(len(sizes)) < variables

    def objective(point: Array) -> tuple[float, Array, Array]:
        offset = pulled * (point - centre) / sizes
        below, above = np.array([point - limits.lower, limits.upper - point]) / sizes + _SHIFT
        margins = np.concatenate([below, above])
        value = offset @ offset / 2 - _BARRIER * np.log(margins[margins < np.inf]).sum()
        gradient = offset + _BARRIER * (1 / above - 1 / below)
        curvature = pulled + _BARRIER * (above**-2 + below**-2)
        return float(value), gradient / sizes, np.diag(curvature / sizes**2)

    return objective


def least_cost(weight: Array, inputs: slice, sizes: Array) -> Objective:
    """Return the objective `u'Ru`. Among inputs that cost nothing it prefers small ones."""
    costs = np.diag(weight) * sizes[inputs] ** 2
    tie_break = 1e-6 * costs[costs > 0].min() if costs.any() else 1.0
    hessian = np.zeros((len(sizes), len(sizes)))
    hessian[inputs, inputs] = weight + np.diag((costs == 0) * tie_break / sizes[inputs] ** 2)
    return lambda point: (float(point @ hessian @ point) / 2, hessian @ point, hessian)
