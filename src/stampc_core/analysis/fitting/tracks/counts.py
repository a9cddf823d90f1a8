"""The resolution of a sensor that counts. Its noise is at least half of that."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array

_FEWEST_GAPS, _MOST_COUNTS = 8, 300


def count_size(readings: Array) -> float:
    """Return the step of which the gaps between readings are multiples, or else zero."""
    gaps = np.diff(np.unique(readings[~np.isnan(readings)]))
    gaps = gaps[gaps > 1e-12 * np.nanmax(np.abs(readings), initial=0)]
    for parts in range(1, 6) if len(gaps) else ():  # the nearest two may be some counts apart
        counts = gaps[gaps < _MOST_COUNTS * gaps.min() / parts] * parts / gaps.min()
        if len(counts) >= _FEWEST_GAPS and np.mean(np.abs(counts - counts.round()) < 0.02) > 0.9:
            return float(gaps.min() / parts)
    return 0.0
