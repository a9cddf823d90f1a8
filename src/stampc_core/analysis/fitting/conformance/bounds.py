"""From the likeliest sizes of the errors to bounds that explain every step of a track."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.conformance.parameter_ranges import (
    beyond_range,
    constant_ranges,
    mended_estimate,
    written_ranges,
)
from stampc_core.analysis.fitting.conformance.programs import (
    BoundSearch,
    NoBoundsError,
    factor_needed,
    least_bounds,
)
from stampc_core.analysis.fitting.conformance.search import (
    cheapest_bounds,
    search_for,
    unseen_bounds,
    within_declared,
)
from stampc_core.analysis.fitting.identification.outliers import Anomaly, without
from stampc_core.analysis.fitting.identification.posterior import UNIFORM, GaussianModel
from stampc_core.analysis.fitting.identification.selection import Selection
from stampc_core.analysis.fitting.identification.smoothing import CHUNK, Smoothed, smoothed
from stampc_core.analysis.fitting.tracks.counts import count_size
from stampc_core.analysis.fitting.tracks.track import Indices, Track, chunks
from stampc_core.analysis.fitting.tracks.transitions import Explanation
from stampc_core.arrays import Array, Marks

OVERLAP = 100  # nodes of the chunk before, so that the step between two is explained too
_BLOCK = 250  # nodes that are chosen together
_CLOSE_ENOUGH = 1.03


@dataclass(frozen=True, eq=False)
class FittedSets:
    """Bounds and ranges that explain a track.

    Attributes:
        model: Its box holds each parameter's constant to where the data allow it.
        estimate: The result of least squares.
        point: An explanation within `least`.
        least: For each source, the bound that the track needs.
        bounds: Those with the margin.
        ranges: (2, parameters), with any drift.
        outside: For each parameter, whether the data put it beyond its declared range.
    """

    model: GaussianModel
    estimate: Smoothed
    point: Explanation
    least: Array
    bounds: Array
    ranges: Array
    outside: Marks

    @property
    def anomalies(self) -> list[Anomaly]:
        """What the bounds were fitted without."""
        return self.estimate.anomalies


def fit_sets(
    selection: Selection, track: Track, start: Explanation, margin: float, screens: bool
) -> FittedSets:
    """Fit the bounds, widen them by the margin, and find the parameters that they allow."""
    model, sources = selection.best.model, selection.best.model.sources
    estimate = smoothed(model, track, start, screens)
    if selection.mended is not selection.best:
        estimate = mended_estimate(estimate, selection)
    track, point = without(track, estimate.anomalies), estimate.point
    search = search_for(selection, estimate)

    # Left free, the program would bend a parameter for the sake of some tiny bound.
    constants, reach = point.constants, 2 * estimate.errors
    lower, upper = np.clip([constants - reach, constants + reach], model.lower, model.upper)
    near = replace(model, lower=lower, upper=upper)
    rows = _most_telling(model, track, estimate)
    linear, caps = model.tangent(track.rows(rows), point.rows(rows)), search.caps.copy()
    least, point = _grown(model, track, point, search, cheapest_bounds(near, linear, search))
    if modest := within_declared(sources, search, least):
        with contextlib.suppress(NoBoundsError):
            least, point = _grown(model, track, point, modest, least_bounds(model, linear, modest))
            caps[sources.rates] = modest.caps[sources.rates]
    bounds = np.maximum(np.minimum((1 + margin) * least, caps), unseen_bounds(selection))
    for state in sources.measured[(bounds + sources.declared)[sources.measured] > 0]:
        bounds[state] = max(bounds[state], count_size(track.readings[:, state]) / 2)

    linear = model.tangent(track.rows(rows), point.rows(rows))
    ends = constant_ranges(selection, linear, estimate, bounds)
    model = model.setting(model.transitions.parameters, lower=ends[0], upper=ends[1])
    beyond = beyond_range(model, estimate.point)
    # A parameter that may move, and was not seen to, may still move as much as the log can hide.
    amplitudes = np.maximum(least, UNIFORM * selection.limits)[sources.parameters]
    ends = written_ranges(model, point, amplitudes, margin, beyond)
    return FittedSets(model, estimate, point, least, bounds, ends, beyond[0] | beyond[1])


def _most_telling(model: GaussianModel, track: Track, estimate: Smoothed) -> Indices:
    """Return a chunk's worth of blocks: those with the largest residuals, or the most leverage."""
    if len(track) <= CHUNK:
        return np.arange(len(track))
    point, starts = estimate.point, np.arange(0, len(track), _BLOCK)
    errors = np.abs(np.hstack([np.nan_to_num(track.readings - point.states), point.deviations]))
    scores = np.maximum.reduceat(errors, starts), np.add.reduceat(estimate.leverage, starts)
    columns = np.hstack(scores[::-1])
    ranked = np.argsort(-columns[:, columns.any(axis=0)], axis=0, kind="stable").ravel()
    blocks = list(dict.fromkeys([*ranked, *range(len(starts))]))[: CHUNK // _BLOCK]
    return np.flatnonzero(np.isin(np.arange(len(track)) // _BLOCK, blocks))


def _grown(
    model: GaussianModel,
    track: Track,
    point: Explanation,
    search: BoundSearch,
    first: tuple[Array, Explanation],
) -> tuple[Array, Explanation]:
    """Raise the first bounds until they explain every chunk, with the same constants."""
    least, point = first[0], replace(point, constants=first[1].constants)
    fixed, needed = model.with_constants_fixed(), least.copy()
    scaled = np.concatenate([model.sources.noise, model.sources.disturbances])
    states, deviations = point.states.copy(), point.deviations.copy()
    for rows in chunks(len(track), CHUNK, OVERLAP):
        linear = model.tangent(track.rows(rows), point.rows(rows))
        factor, found = factor_needed(fixed, linear, least, enough=_CLOSE_ENOUGH)
        if factor > _CLOSE_ENOUGH:
            floors = np.minimum(least, 0.99 * search.caps)
            least, found = least_bounds(fixed, linear, replace(search, floors=floors))
            needed, factor = np.maximum(needed, least), 1.0
        needed[scaled] = np.maximum(needed, factor * least)[scaled]
        states[rows], deviations[rows] = found.states, found.deviations
    return needed, Explanation(states, deviations, point.constants)
