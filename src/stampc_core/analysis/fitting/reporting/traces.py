"""The logs beside the fitted model, for a page to draw."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.conformance.bounds import FittedSets
from stampc_core.analysis.fitting.identification.outliers import Anomaly, without
from stampc_core.analysis.fitting.logs.log import Log
from stampc_core.analysis.fitting.result import FittedLog
from stampc_core.analysis.fitting.tracks.resampling import SAME_INSTANT
from stampc_core.analysis.fitting.tracks.track import Track, held
from stampc_core.arrays import Array, Marks


def fitted_logs(
    sets: FittedSets,
    track: Track,
    logs: Sequence[Log],
    held_back: Marks,
    named: Iterable[list[Anomaly]],
) -> tuple[FittedLog, ...]:
    """Return each log's part of the track."""
    transitions, point = sets.model.transitions, sets.point
    signals = point.constants[: transitions.lag] + point.deviations[:, : transitions.lag]
    instants = track.times + SAME_INSTANT * transitions.problem.period
    cleaned = without(track, [anomaly for event in named for anomaly in event])
    columns = {
        "times": track.log_times + np.array([log.start for log in logs])[track.logs],
        "readings": track.readings,
        "states": point.states,
        "predicted": _predicted(sets, without(track, sets.anomalies)),
        "inputs": np.column_stack([held(series, instants) for series in track.commands]),
        "disturbances": signals[:, transitions.disturbances],
        "parameters": signals[:, transitions.parameters],
        "linked": track.linked,
        "held_back": held_back,
        "outliers": np.isnan(cleaned.readings) & ~np.isnan(track.readings),
        "jumps": track.linked & ~cleaned.linked,
    }
    return tuple(
        FittedLog(log.name, **{key: rows[track.logs == number] for key, rows in columns.items()})
        for number, log in enumerate(logs)
    )


def _predicted(sets: FittedSets, track: Track) -> Array:
    transitions, point = sets.model.transitions, sets.estimate.point
    horizon, lags = transitions.problem.settings.horizon, transitions.lags(point.constants)
    undisturbed = point.deviations.copy()
    undisturbed[:, transitions.disturbances] = 0
    predicted, nodes = np.full(point.states.shape, np.nan), np.arange(len(track))
    for age in range(horizon):
        is_due = track.linked & (nodes % horizon == (age + 1) % horizon)
        starts = np.where(np.isnan(predicted) | (age == 0), point.states, predicted)
        ahead = replace(point, states=starts, deviations=undisturbed)
        ends = transitions.ends(replace(track, linked=is_due), ahead, lags)
        is_due &= transitions.is_sane(point, ends)
        predicted[is_due] = ends[is_due]
    return predicted
