"""Tells times that only jitter in the log from readings that were truly taken unevenly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.identification.sample import sample_of
from stampc_core.analysis.fitting.identification.start import first_model, rough_fit
from stampc_core.analysis.fitting.logs.log import Log
from stampc_core.analysis.fitting.tracks.resampling import SAME_INSTANT, track_of
from stampc_core.problem.problem import Problem

_BETTER = 0.1  # a fall of the deviance at each node


def with_likelier_times(problem: Problem, logs: Sequence[Log]) -> tuple[Sequence[Log], float]:
    """Return the logs at even times if the model fits those better, and the largest shift."""
    evened, shifts = zip(*(_evened(log, problem.period) for log in logs), strict=True)
    if not (problem.substeps and any(shifts)):  # any other model gets whole steps anyway
        return logs, 0.0
    deviances, scales = [], None
    for track in (track_of(problem, each) for each in (logs, evened)):
        track = track.rows(sample_of(problem, track))
        model, point = first_model(problem, track)
        scales = scales or model.scales  # deviances compare only in the same units
        deviances.append(
            rough_fit(replace(model, scales=scales), track, point).deviance / len(track)
        )
    return (evened, max(shifts)) if deviances[1] < deviances[0] - _BETTER else (logs, 0.0)


def _evened(log: Log, period: float) -> tuple[Log, float]:
    """Move the rows of a log that has about one rate onto just that rate."""
    times = max(log.readings, key=lambda series: len(series.times)).times
    if log.is_stamped or len(times) < 10:
        return log, 0.0
    gaps = np.diff(times)
    ticks = np.maximum(np.round(gaps / np.median(gaps)), 1)
    counts = np.append(0, np.cumsum(ticks))
    spacing = np.polyfit(counts, times, 1)[0]
    ratio = max(spacing / period, period / spacing)
    if abs(ratio / round(ratio) - 1) < 1e-3:  # the rate was meant to fit the period
        spacing = period * round(ratio) ** np.sign(spacing - period)
    shifts = spacing * counts - times
    shifts -= shifts.mean()
    if (most := float(np.abs(shifts).max())) < SAME_INSTANT * period or most > spacing:
        return log, 0.0
    readings = tuple(series.warped(times, shifts) for series in log.readings)
    commands = tuple(series.warped(times, shifts) for series in log.commands)
    return replace(log, readings=readings, commands=commands), most
