"""Finds outliers among the readings that a fit skips, in a log that is faster than the period."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from stampc_core.analysis.fitting.logs.log import Series
from stampc_core.analysis.fitting.tracks.resampling import is_fast
from stampc_core.problem.problem import State

_STANDS_OUT = 4.0  # times the noise, and times what 1 in 100 readings departs by


def spikes(
    state: State, series: Series, period: float, noise: float
) -> Iterator[tuple[float, float]]:
    """Yield the time and the size of each reading far from the line through its neighbours."""
    if not is_fast(series, period):
        return
    times, values = series.times, np.unwrap(series.values) if state.angle else series.values
    spans = times[2:] - times[:-2]
    between = values[:-2] + (values[2:] - values[:-2]) * (times[1:-1] - times[:-2]) / spans
    departures = np.abs(values[1:-1] - between) * (spans < 2 * period)
    limit = _STANDS_OUT * max(noise, np.quantile(np.append(departures, 0), 0.99))
    for place in np.flatnonzero(
        (departures > limit) & (departures == maximum_filter1d(departures, 5))
    ):
        yield float(times[place + 1]), float(departures[place])
