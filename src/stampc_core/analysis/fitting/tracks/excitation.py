"""Whether the inputs of a track do anything but answer its readings."""

from __future__ import annotations

import numpy as np

from stampc_core.analysis.fitting.tracks.track import Track, held


def is_pure_feedback(track: Track) -> bool:
    """Return whether every input is a linear law of the last two readings, to a hundredth.

    A log then cannot tell an input's effect from the state's own, nor from a smooth disturbance's.
    """
    readings = track.readings[:, ~np.isnan(track.readings).all(axis=0)]
    middles = (track.times[1:-1] + track.times[2:]) / 2
    inputs = np.column_stack([held(series, middles) for series in track.commands])
    known = np.column_stack([np.ones(len(middles)), readings[1:-1], readings[:-2]])
    rows = (
        track.linked[1:-1] & track.linked[2:] & np.isfinite(known.sum(axis=1) + inputs.sum(axis=1))
    )
    known, inputs = known[rows], inputs[rows]
    if len(known) < 3 * known.shape[1]:
        return False
    known /= np.abs(known).max(axis=0) + 1e-300
    left = inputs - known @ np.linalg.lstsq(known, inputs, rcond=None)[0]
    spread = np.median(np.abs(inputs - np.median(inputs, axis=0)), axis=0)
    return bool((np.median(np.abs(left), axis=0) < spread / 100).all())
