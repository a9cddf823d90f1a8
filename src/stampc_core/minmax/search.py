"""The search for the sequences of uncertainty that are worst for a policy. It may miss some."""

from __future__ import annotations

import functools

import numpy as np

from stampc_core.arrays import Array
from stampc_core.minmax.instance import Instance
from stampc_core.minmax.scenarios import SPREAD, Scenarios
from stampc_core.minmax.starts import INNER
from stampc_core.verification.constraints import COST

_CLIMBS = 12
_PEAKS = 6
_SUBTREES = 16


def costliest(
    instance: Instance, coefficients: Array, scenarios: Scenarios, tolerance: float
) -> tuple[list[float], Array]:
    """Return some of the highest costs, and their sequences."""
    workspace, starts = instance.workspace, instance.situation.starts
    if workspace.vertex_costs is None:
        known = scenarios.sequences[(scenarios.constraints == COST) & (scenarios.ages < 2)]
        points = np.concatenate([known[: 2 * _PEAKS], starts.general])
        costs, sequences = climb(instance, coefficients, COST, points, tolerance, _PEAKS + INNER)
        return costs.tolist(), sequences

    # Take the worst leaf of each subtree, so that the peaks differ in their early stages.
    entries, firsts = _vertex_tree(workspace.layout.uncertain, workspace.layout.horizon)
    arguments = instance.constants, coefficients, starts.vertices.ravel()
    (every,) = workspace.vertex_costs(*arguments, copy=False)
    leaves = every.reshape(len(firsts), -1).argmax(axis=1) + firsts
    leaves = leaves[every[leaves].argsort()[-_PEAKS:]]
    peaks, vertices = every[leaves].tolist(), starts.vertices.take(entries.take(leaves, 0))

    # Climb from the other peaks only if the worst vertex, or an inner start, leads higher.
    points = np.concatenate([vertices[-1:], starts.general[SPREAD:]])
    costs, sequences = climb(instance, coefficients, COST, points, tolerance, 1)
    if costs[0] > peaks[-1] + tolerance:
        points = np.concatenate([vertices, points])
        costs, sequences = climb(instance, coefficients, COST, points, tolerance, _PEAKS)
    return peaks[:-1] + costs.tolist(), np.concatenate([vertices[:-1], sequences])


def worst_for(
    instance: Instance, coefficients: Array, index: int, hints: Array, tolerance: float
) -> tuple[float, Array]:
    """Return the largest scaled violation that is found for a constraint, and its sequence."""
    points = np.concatenate([hints[: 3 * _PEAKS], instance.situation.starts.general])
    violations, sequences = climb(instance, coefficients, index, points, tolerance, _PEAKS)
    worst = violations.argmax()
    return float(violations[worst]), sequences[worst]


def climb(
    instance: Instance, coefficients: Array, index: int, starts: Array, tolerance: float, best: int
) -> tuple[Array, Array]:
    """Maximise one entry of the constraint table by conditional gradients, from the `best` starts.

    A full step lands on a vertex. A step that does not rise is shortened, which finds maxima
    inside the ranges. Where the model is undefined the value is infinite.
    """
    limits, uncertainty = instance.situation.limits, instance.situation.uncertainty
    kernel, selector = instance.workspace.adjoint_gradient, limits.selectors[index]
    values, gradients = kernel(instance.constants, coefficients, starts, selector, copy=False)
    values = values[:, 0]
    chosen = (-values).argsort()[:best]
    values, gradients, points = values[chosen], gradients.take(chosen, 0), starts.take(chosen, 0)
    moves = uncertainty.extreme(gradients) - points
    for _ in range(_CLIMBS):
        (rising,) = ((moves * gradients).sum(axis=1) > tolerance).nonzero()
        if not len(rising):
            break
        trials = (points + moves).take(rising, 0)
        reached, slopes = kernel(instance.constants, coefficients, trials, selector, copy=False)
        (better,) = (reached[:, 0] > values[rising]).nonzero()
        moves *= 0.35
        if len(better):
            moved, trials, slopes = rising[better], trials.take(better, 0), slopes.take(better, 0)
            points[moved], values[moved], gradients[moved] = trials, reached.take(better), slopes
            moves[moved] = uncertainty.extreme(slopes) - trials
    return values - limits.offsets[index], points


@functools.lru_cache(maxsize=8)
def _vertex_tree(uncertain: int, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where each leaf's sequence is in `Starts.vertices`, and each subtree's first leaf."""
    size = horizon * uncertain
    digits = np.indices((2**uncertain,) * horizon).reshape(horizon, -1).T
    entries = np.repeat(digits, uncertain, axis=1) * size + np.arange(size)
    return entries, np.arange(0, len(digits), max(len(digits) // _SUBTREES, 1))
