"""How much of a controller's uncertainty about the state each bound and range makes."""

from __future__ import annotations

import numpy as np

from stampc_core.analysis.fitting.conformance.bounds import FittedSets
from stampc_core.analysis.fitting.tracks.transitions import TrackLinearisation
from stampc_core.arrays import Array
from stampc_core.problem.scales import sizes_of

_NODES = 600


def shares(sets: FittedSets, linear: TrackLinearisation) -> Array:
    """Return each source's share of the variance of a prediction over the longest interval.

    A Kalman filter runs along the track with each bound as a standard deviation, and each source's
    part of its error is followed apart. A parameter is an error that stays.
    """
    sources, transitions = sets.model.sources, sets.model.transitions
    problem, size = sources.problem, len(sources.slip)
    count, every = len(sources.parameters), np.arange(sources.count)
    # The filter's state is the plant's, followed by the errors of the parameters.
    first, own = np.zeros((sources.count, size + count, size + count)), size + np.arange(count)
    radii = np.diff(sets.ranges, axis=0)[0] / 2
    first[sources.parameters, own, own] = radii**2
    weights, totals = sizes_of(problem)[:size] ** -2.0, np.zeros(sources.count)
    noise = np.zeros((sources.count, size, size))
    noise[sources.noise, every[:size], every[:size]] = sets.bounds[sources.noise] ** 2
    noise, pick = noise[:, sources.measured][:, :, sources.measured], np.eye(size + count)
    pick = pick[sources.measured]
    unknown = np.diag(np.append(sets.model.scales.units[sources.slip] ** 2, np.zeros(count)))

    def predicted(parts: Array, node: int) -> Array:
        step = np.eye(size + count)
        step[:size, :size] = linear.by_state[node]
        step[:size, size:] = linear.by_constants[node, :, transitions.parameters]
        parts = step @ parts @ step.T
        pushes = linear.by_constants[node, :, transitions.disturbances].T
        pushes = pushes * sets.bounds[sources.disturbances, None]
        parts[sources.disturbances, :size, :size] += pushes[:, :, None] * pushes[:, None]
        return parts

    parts, nodes = first, np.flatnonzero(linear.track.linked)[:_NODES]
    parts[sources.offset] = unknown  # the start, which is forgotten and not counted
    for index, node in enumerate(nodes):
        parts = predicted(parts, node)
        total = parts.sum(axis=0)
        spread = pick @ total @ pick.T + noise.sum(axis=0)
        scale = 1 / np.sqrt(spread.diagonal() + 1e-300)
        gain = (total @ pick.T * scale) @ np.linalg.pinv(spread * np.outer(scale, scale)) * scale
        gain[size:] = 0
        kept = np.eye(size + count) - gain @ pick
        parts = kept @ parts @ kept.T + gain @ noise @ gain.T
        if index % 10 == 9:
            ahead = parts
            for _ in range(problem.settings.max_interval + problem.settings.delay_steps):
                ahead = predicted(ahead, node)
            totals += ahead.diagonal(axis1=1, axis2=2)[:, :size] @ weights
    totals[sources.offset] = 0
    totals = np.nan_to_num(totals, posinf=0).clip(min=0)
    return np.asarray(totals / (totals.sum() or 1))
