"""From the likeliest sizes of the errors to bounds that explain every step of a track."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.conformance.parameter_ranges import (
    LEAST_REACH,
    beyond_range,
    constant_ranges,
)
from stampc_core.analysis.fitting.conformance.programs import (
    BoundSearch,
    factor_needed,
    least_bounds,
)
from stampc_core.analysis.fitting.identification.outliers import Anomaly, without
from stampc_core.analysis.fitting.identification.posterior import GaussianModel, Posterior
from stampc_core.analysis.fitting.identification.selection import Selection
from stampc_core.analysis.fitting.identification.smoothing import CHUNK, Smoothed, smoothed
from stampc_core.analysis.fitting.tracks.track import Indices, Marks, Track, chunks
from stampc_core.analysis.fitting.tracks.transitions import Explanation, TrackLinearisation
from stampc_core.arrays import Array
from stampc_core.problem.problem import noise_bounds, ranges

UNIFORM = 3**0.5  # the bound of a uniform distribution, in standard deviations
OVERLAP = 100  # nodes of the chunk before, so that the step between two is explained too
# A likely bound, in sigmas, between a square wave's 1 and a uniform signal's 1.73. It is less with
# a memory, since a first-order model gives a smooth signal fast parts that it does not have.
_WHITE_CREST, _SMOOTH_CREST = 1.4, 1.2
_BLOCK = 250  # nodes that are chosen together
_CLOSE_ENOUGH, _MUCH = 1.03, 1.25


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
        estimate = _mended(estimate, selection.mended)
    track, point = without(track, estimate.anomalies), estimate.point
    search = _search(selection, model, estimate)

    # Left free, the program would bend a parameter for the sake of some tiny bound.
    constants, reach = point.constants, 2 * estimate.errors
    lower, upper = np.clip([constants - reach, constants + reach], model.lower, model.upper)
    near = replace(model, lower=lower, upper=upper)
    rows = _most_telling(model, track, estimate)
    least, found = _least(near, model.tangent(track.rows(rows), point.rows(rows)), search)
    point = replace(point, constants=found.constants)
    least, point = _grown(model, track, point, search, least)
    bounds = np.maximum(np.minimum((1 + margin) * least, search.caps), _unseen(selection))

    linear = model.tangent(track.rows(rows), point.rows(rows))
    ends = constant_ranges(selection, linear, estimate, bounds)
    model = model.setting(model.transitions.parameters, lower=ends[0], upper=ends[1])
    amplitudes, places = least[sources.parameters], model.transitions.parameters
    path, room = point.constants[places] + point.deviations[:, places], margin * amplitudes
    ends[0] = np.minimum(ends[0] - amplitudes, path.min(axis=0) - room)
    ends[1] = np.maximum(ends[1] + amplitudes, path.max(axis=0) + room)
    beyond, declared = beyond_range(model, estimate.point), ranges(sources.problem.parameters)
    within = np.maximum(ends[0], declared[0]), np.minimum(ends[1], declared[1])
    ends = np.where(beyond, ends, within)
    return FittedSets(model, estimate, point, least, bounds, ends, beyond[0] | beyond[1])


def _mended(estimate: Smoothed, mended: Posterior) -> Smoothed:
    """Take the parameters from a model that has the terms which the problem's lacks."""
    places = mended.model.transitions.parameters
    constants, errors = estimate.point.constants.copy(), estimate.errors.copy()
    # Such a term is itself rough, and may leave as much bias as it takes away.
    shift = mended.constants[places] - constants[places]
    errors[places] = mended.errors[places] + np.abs(shift) / LEAST_REACH
    constants[places] += shift
    return replace(estimate, point=replace(estimate.point, constants=constants), errors=errors)


def _search(selection: Selection, model: GaussianModel, estimate: Smoothed) -> BoundSearch:
    """Start each bound at what its spread suggests.

    Noise can hide most of a disturbance, and a disturbance most of the noise. The least bounds
    that explain a log would then have one of them far too small.
    """
    sources, point, sigmas = model.sources, estimate.point, selection.allowed.model.sigmas
    problem, floors, caps = sources.problem, UNIFORM * sigmas, np.full(sources.count, np.inf)
    pushes = point.deviations[:, model.transitions.disturbances]
    is_white = selection.allowed.model.memories < problem.period
    spreads = np.minimum(sigmas, np.where(model.sigmas > 0, model.sigmas, np.inf))
    likely = (np.where(is_white, _WHITE_CREST, _SMOOTH_CREST) * spreads)[sources.disturbances]
    floors[sources.disturbances] = np.fmin(likely, _peaks(pushes))

    drift = point.deviations[:, model.transitions.parameters]
    floors[sources.parameters] = np.ptp(drift, axis=0) / 2
    span = min(20, len(drift) - 1)
    seen = np.quantile(np.abs(drift[span:] - drift[:-span]), 0.99, axis=0) / span
    for place, parameter in enumerate(problem.parameters):
        if drift[:, place].any() and parameter.rate is not None and problem.drift is None:
            is_faster = seen[place] > 1.5 * parameter.rate
            floors[sources.rates[place]] = seen[place] if is_faster else 0.9 * parameter.rate
            caps[sources.rates[place]] = np.inf if is_faster else parameter.rate

    lag, place = point.constants[model.transitions.lag], model.transitions.lag
    caps[sources.offset] = problem.settings.sample_offset
    caps[sources.lag] = max(min(lag, model.upper[place] - lag), 0)
    floors = np.minimum(floors, 0.9 * caps)
    units, absent = floors.copy(), np.concatenate([sources.measured, sources.disturbances])
    absent = absent[(floors[absent] == 0) & ~selection.inert[absent]]
    units[absent] = np.clip(selection.limits, *np.outer([1e-7, 1], model.scales.units))[absent]
    return _lenient(model, BoundSearch(floors, caps, units, np.where(floors > 0, 1.0, 3.0)), 1)


def _lenient(model: GaussianModel, search: BoundSearch, factor: float) -> BoundSearch:
    """Make noise cheap up to some multiple of the error that any model has."""
    units, measured = search.units.copy(), model.sources.measured
    slight = factor * model.least_slip * model.scales.units[measured]
    units[measured] = np.maximum(units[measured], slight)
    return replace(search, units=units)


def _least(
    model: GaussianModel, linear: TrackLinearisation, search: BoundSearch
) -> tuple[Array, Explanation]:
    """Return the least bounds. Exact sensors get a slight noise if that spares much disturbance."""
    strict, places = least_bounds(model, linear, search), model.sources.disturbances
    if (strict[0] > _MUCH * search.floors)[places].any():
        lenient = least_bounds(model, linear, _lenient(model, search, 30))
        if (strict[0] > _MUCH * lenient[0])[places].any():
            return lenient
    return strict


def _peaks(estimates: Array) -> Array:
    """Return the most that each disturbance is likely to reach, by its estimate alone.

    Noise blurs an estimate towards a kurtosis of 3. One with much less, such as a square wave or a
    sine, is seen whole, and its own peak can be believed. So can the power of a periodic one.
    """
    kurtosis = np.mean(estimates**4, axis=0) / np.mean(estimates**2, axis=0) ** 2
    peaks = np.abs(estimates).max(axis=0) * np.maximum(2 * kurtosis - 3.5, 1)
    lines = np.sort(np.abs(np.fft.rfft(estimates, axis=0)) ** 2, axis=0)
    is_periodic = lines[-3:].sum(axis=0) > 0.4 * lines.sum(axis=0)
    amplitudes = np.sqrt(2 * np.mean(estimates**2, axis=0))
    return np.where(is_periodic, np.fmin(peaks, amplitudes), peaks)


def _unseen(selection: Selection) -> Array:
    """Return how much of its declared bound a source keeps that the log shows little or none of."""
    sources = selection.best.model.sources
    declared = np.zeros(sources.count)
    declared[sources.noise] = noise_bounds(sources.problem)
    declared[sources.disturbances] = np.diff(ranges(sources.problem.disturbances), axis=0)[0] / 2
    return np.where(selection.unrefuted, declared, np.minimum(declared, UNIFORM * selection.limits))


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
    model: GaussianModel, track: Track, point: Explanation, search: BoundSearch, least: Array
) -> tuple[Array, Explanation]:
    """Raise the bounds until they explain every chunk, with the same constants."""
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
