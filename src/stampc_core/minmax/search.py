"""The search for the sequences of uncertainty that are worst for a policy. It may miss some."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Matrix, Vector
from stampc_core.minmax.instance import Instance
from stampc_core.minmax.scenarios import SPREAD, Cuts, Scenarios
from stampc_core.minmax.starts import INNER
from stampc_core.numerics.translation import translated
from stampc_core.verification.constraints import COST

_CLIMBS = 12
_PEAKS = 6
_SUBTREES = 16


@translated
def cost_cuts(
    instance: Instance,
    coefficients: Vector,
    scenarios: Scenarios,
    expected: float,
    tolerance: float,
) -> tuple[float, Cuts]:
    """Return the highest cost that is found, and the new sequences that cost more than expected."""
    costs, sequences = _costliest(instance, coefficients, scenarios, tolerance)
    known, is_new = scenarios.sequences[scenarios.constraints == COST], costs > expected
    for row in np.flatnonzero(is_new):
        others = np.concatenate([known, sequences[:row][is_new[:row]]])
        is_new[row] = not (others == sequences[row]).all(axis=1).any()
    return float(costs.max()), Cuts(np.full(np.count_nonzero(is_new), COST), sequences[is_new])


def _costliest(
    instance: Instance, coefficients: Vector, scenarios: Scenarios, tolerance: float
) -> tuple[Vector, Matrix]:
    """Return some of the highest costs, and their sequences."""
    workspace, starts = instance.workspace, instance.situation.starts
    if workspace.vertex_costs is None:
        known = scenarios.sequences[(scenarios.constraints == COST) & (scenarios.ages < 2)]
        points = np.concatenate([known[: 2 * _PEAKS], starts.general])
        return _climb(instance, coefficients, COST, points, tolerance, _PEAKS + INNER)

    # Take the worst leaf of each subtree, so that the peaks differ in their early stages.
    (every,) = workspace.vertex_costs(instance.constants, coefficients, starts.vertices.ravel())
    subtrees = every.reshape(min(_SUBTREES, len(every)), -1)
    highest = subtrees.max(axis=1)
    chosen, horizon = highest.argsort(kind="stable")[-_PEAKS:], workspace.layout.horizon
    options = starts.vertices.reshape(len(starts.vertices), horizon, workspace.layout.uncertain)
    peaks, paths = highest[chosen], np.empty((len(chosen), horizon, options.shape[2]))
    for peak in range(len(chosen)):
        leaf = chosen[peak] * subtrees.shape[1] + int(subtrees[chosen[peak]].argmax())
        for stage in range(horizon - 1, -1, -1):
            paths[peak, stage], leaf = options[leaf % len(options), stage], leaf // len(options)
    vertices = paths.reshape(len(chosen), starts.vertices.shape[1])

    # Climb from the other peaks only if the worst vertex, or an inner start, leads higher.
    points = np.concatenate([vertices[-1:], starts.general[SPREAD:]])
    costs, sequences = _climb(instance, coefficients, COST, points, tolerance, 1)
    if costs[0] > peaks[-1] + tolerance:
        points = np.concatenate([vertices, points])
        costs, sequences = _climb(instance, coefficients, COST, points, tolerance, _PEAKS)
    return np.append(peaks[:-1], costs), np.concatenate([vertices[:-1], sequences])


@translated
def worst_for(
    instance: Instance, coefficients: Vector, index: int, hints: Matrix, tolerance: float
) -> tuple[float, Vector]:
    """Return the largest scaled violation that is found for a constraint, and its sequence."""
    points = np.concatenate([hints[: 3 * _PEAKS], instance.situation.starts.general])
    violations, sequences = _climb(instance, coefficients, index, points, tolerance, _PEAKS)
    worst = int(violations.argmax())
    return float(violations[worst]), sequences[worst]


def _climb(
    instance: Instance,
    coefficients: Vector,
    index: int,
    starts: Matrix,
    tolerance: float,
    best: int,
) -> tuple[Vector, Matrix]:
    """Maximise one entry of the constraint table by conditional gradients, from the `best` starts.

    A full step lands on a vertex. A step that does not rise is shortened, which finds maxima
    inside the ranges. Where the model is undefined the value is infinite.
    """
    uncertainty = instance.situation.uncertainty
    values, gradients = _with_gradients(instance, coefficients, index, starts)
    chosen = (-values).argsort(kind="stable")[:best]
    values, gradients, points = values[chosen], gradients[chosen], starts[chosen]
    moves = uncertainty.extreme(gradients) - points
    for _ in range(_CLIMBS):
        rising = np.flatnonzero((moves * gradients).sum(axis=1) > tolerance)
        if not len(rising):
            break
        trials = (points + moves)[rising]
        reached, slopes = _with_gradients(instance, coefficients, index, trials)
        better = np.flatnonzero(reached > values[rising])
        moved, trials, slopes = rising[better], trials[better], slopes[better]
        points[moved], values[moved], gradients[moved] = trials, reached[better], slopes
        moves *= 0.35
        moves[moved] = uncertainty.extreme(slopes) - trials
    return values - instance.situation.limits.offsets[index], points


def _with_gradients(
    instance: Instance, coefficients: Vector, index: int, sequences: Matrix
) -> tuple[Vector, Matrix]:
    kernel = instance.workspace.adjoint_gradient
    selector = instance.situation.limits.selectors[index]
    values, gradients = np.empty((len(sequences), 1)), np.empty(sequences.shape)
    for row in range(len(sequences)):
        values[row], gradients[row] = kernel(
            instance.constants, coefficients, sequences[row], selector
        )
    return values[:, 0], gradients
