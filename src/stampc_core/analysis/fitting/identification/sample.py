"""A long track is too much to choose a model on. A sample of it stands in."""

from __future__ import annotations

import numpy as np

from stampc_core.analysis.fitting.identification.posterior import GaussianModel
from stampc_core.analysis.fitting.identification.selection import Selection, select
from stampc_core.analysis.fitting.identification.smoothing import CHUNK, Smoothed, smoothed
from stampc_core.analysis.fitting.identification.start import first_guess
from stampc_core.analysis.fitting.tracks.track import Indices, Track
from stampc_core.analysis.fitting.tracks.transitions import Explanation
from stampc_core.arrays import Array
from stampc_core.problem.problem import Problem

_PARTS = 6  # of a long track, each of which gives a block to the sample


def select_on_sample(
    problem: Problem, track: Track, screens: bool
) -> tuple[Selection, Explanation]:
    """Choose a model, and return it with an explanation of all of the track."""
    rows = sample_of(problem, track)
    selection = select(problem, track.rows(rows), screens)
    model, point = selection.best.model, selection.best.linear.point
    if len(rows) < len(track):
        point = explained(model, track, point.constants, screens).point
    return selection, point


def explained(model: GaussianModel, track: Track, constants: Array, screens: bool) -> Smoothed:
    """Explain a new track with given constants."""
    point = first_guess(model.sources.problem, track, constants)
    return smoothed(model.with_constants_fixed(), track, point, screens, most=4)


def sample_of(problem: Problem, track: Track) -> Indices:
    """Return the liveliest block in each part of a track that is too long to be taken whole."""
    size = len(problem.states) + len(problem.disturbances)
    most = int(np.clip(CHUNK * (10 / size) ** 2, 600, CHUNK))
    if len(track) <= most:
        return np.arange(len(track))
    states = first_guess(problem, track, np.empty(0)).states
    moves = np.abs(np.diff(states, axis=0, prepend=0)) * track.linked[:, None]
    moved, length = np.cumsum((moves / (moves.mean(axis=0) + 1e-300)).sum(axis=1)), most // _PARTS
    blocks = []
    for part in np.array_split(np.arange(len(track)), _PARTS):
        starts = part[: len(part) - length + 1]
        blocks.append(starts[np.argmax(moved[starts + length - 1] - moved[starts])])
    return np.add.outer(blocks, np.arange(length)).ravel()
