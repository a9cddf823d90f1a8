"""Tests fitted bounds on what they were not fitted to: the end of each log, and the anomalies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.conformance.bounds import OVERLAP, FittedSets
from stampc_core.analysis.fitting.conformance.programs import factor_needed
from stampc_core.analysis.fitting.identification.outliers import Anomaly, events, without
from stampc_core.analysis.fitting.identification.posterior import GaussianModel
from stampc_core.analysis.fitting.identification.sample import explained
from stampc_core.analysis.fitting.identification.smoothing import CHUNK, Smoothed
from stampc_core.analysis.fitting.result import HeldBack
from stampc_core.analysis.fitting.tracks.track import Track, chunks
from stampc_core.analysis.fitting.tracks.transitions import Explanation
from stampc_core.arrays import Marks

_HELD_BACK = 0.25  # of each log


def last_parts(track: Track) -> Marks:
    """Mark the nodes to hold back."""
    counts = np.bincount(track.logs)
    remaining = np.cumsum(counts)[track.logs] - np.arange(len(track))
    return np.asarray(remaining <= np.ceil(_HELD_BACK * counts)[track.logs])


def tested(trial: FittedSets, track: Track, screens: bool) -> tuple[HeldBack, Smoothed]:
    """Explain a new track with the parameters anywhere in their new ranges."""
    model = trial.model
    estimate = explained(model, track, trial.point.constants, screens)
    named, _ = uncovered(estimate.anomalies, trial, track, point := estimate.point)
    steps, factor = int(track.linked.sum()), 0.0
    track = without(track, [anomaly for event in named for anomaly in event])
    for rows in chunks(len(track), CHUNK, OVERLAP):
        linear = model.tangent(track.rows(rows), point.rows(rows))
        factor = max(factor, factor_needed(_as_written(model), linear, trial.bounds, factor)[0])
    return HeldBack(steps, factor, len(named)), estimate


def uncovered(
    anomalies: Sequence[Anomaly], sets: FittedSets, track: Track, point: Explanation
) -> tuple[list[list[Anomaly]], Explanation]:
    """Return the events that the bounds do not explain, and an explanation of all the others."""
    named, states, deviations = [], point.states.copy(), point.deviations.copy()
    for event in events(anomalies):
        first, last = max(event[0].node - OVERLAP, 0), min(event[-1].node + OVERLAP, len(track) - 1)
        rows = np.arange(first, last + 1)
        others = [each for each in anomalies if first <= each.node <= last and each not in event]
        near = without(track.rows(rows), [replace(it, node=it.node - first) for it in others])
        linear = sets.model.tangent(near, point.rows(rows))
        factor, found = factor_needed(_as_written(sets.model), linear, sets.bounds, enough=1)
        if factor > 1:
            named.append(event)
        else:
            own = np.flatnonzero((rows >= event[0].node - 1) & (rows <= event[-1].node))
            states[rows[own]], deviations[rows[own]] = found.states[own], found.deviations[own]
    return named, Explanation(states, deviations, point.constants)


def _as_written(model: GaussianModel) -> GaussianModel:
    """Fix the centres of the disturbances' ranges, and any parameter whose range is one point."""
    model = replace(model, free=model.free & (model.upper > model.lower))
    return model.setting(model.transitions.disturbances, free=False)
