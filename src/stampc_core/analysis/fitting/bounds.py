"""From the likeliest sizes of the errors to bounds that explain every step of a track."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.conformance import (
    BoundSearch,
    factor_needed,
    furthest_constant,
    least_bounds,
    with_constants_fixed,
)
from stampc_core.analysis.fitting.outliers import Suspect, without
from stampc_core.analysis.fitting.posterior import GaussianModel, standard_errors
from stampc_core.analysis.fitting.selection import Selection
from stampc_core.analysis.fitting.smoothing import CHUNK, Smoothed, smoothed
from stampc_core.analysis.fitting.track import Indices, Marks, Track, chunks
from stampc_core.analysis.fitting.transitions import Explanation
from stampc_core.arrays import Array
from stampc_core.problem.problem import noise_bounds, ranges

UNIFORM = 3**0.5  # the bound of a uniform distribution, in standard deviations
OVERLAP = 100  # nodes of the chunk before, so that the step between two is explained too
# The standard errors that a range reaches on either side of the estimate, whatever the bounds
# allow. The most are those of one chunk, since more data do not shrink the bias of a wrong model.
_LEAST_ERRORS, _MOST_ERRORS = 4.0, 6.0
_PLAINLY = 5.0  # standard errors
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
    def suspects(self) -> list[Suspect]:
        """What the bounds were fitted without."""
        return self.estimate.suspects


def fit_sets(
    selection: Selection, track: Track, start: Explanation, margin: float, screens: bool
) -> FittedSets:
    """Fit the bounds, widen them by the margin, and find the parameters that they allow."""
    model, sources = selection.best.model, selection.best.model.sources
    estimate = smoothed(model, track, start, screens)
    beyond = _beyond_range(model, estimate)
    model = _within_box(model, estimate, beyond)
    constants = estimate.point.constants
    if ((constants < model.lower) | (constants > model.upper)).any():
        estimate = smoothed(model, track, estimate.point, screens)
    track, point = without(track, estimate.suspects), estimate.point
    search = _search(selection, model, estimate)

    rows = _most_telling(model, track, estimate)
    least, found = least_bounds(model, model.linearise(track.rows(rows), point.rows(rows)), search)
    point = replace(point, constants=found.constants)
    least, point = _grown(model, track, point, search, least)
    bounds = np.maximum(np.minimum((1 + margin) * least, search.caps), _unseen(selection))

    linear = model.linearise(track.rows(rows), point.rows(rows))
    parameters, sample = np.arange(len(sources.parameters)), selection.best
    sample_errors = standard_errors(sample.model, sample.linear.point.constants, sample.root)
    ends = np.array([model.lower[parameters], model.upper[parameters]])
    for place in parameters[model.free[parameters]]:
        allowed = [furthest_constant(model, linear, bounds, place, sign) for sign in (-1, 1)]
        likeliest, sides = estimate.point.constants[place], np.array([-1, 1])
        reach = np.minimum(sides * (allowed - likeliest), _MOST_ERRORS * sample_errors[place])
        reach = np.maximum(reach, _LEAST_ERRORS * estimate.errors[place])
        reach = np.maximum(reach, sides * (point.constants[place] - likeliest))
        ends[:, place] = np.clip(likeliest + sides * reach, *ends[:, place])
    model = model.setting(parameters, lower=ends[0], upper=ends[1])
    ends += np.outer([-1, 1], least[sources.parameters])
    declared = np.array(ranges(sources.problem.parameters))
    ends = np.where(beyond, ends, ends.clip(*declared))
    return FittedSets(model, estimate, point, least, bounds, ends, beyond.any(axis=0))


def _beyond_range(model: GaussianModel, estimate: Smoothed) -> Marks:
    """Mark the parameters that are plainly below their range, and those above it, (2, count)."""
    places, point = model.transitions.parameters, estimate.point
    values = point.constants[places] + point.deviations[:, places]
    lower, upper = ranges(model.sources.problem.parameters)
    drifts = model.sigmas[model.sources.parameters] > 0
    doubt = np.where(drifts, np.ptp(values, axis=0) / 10, _PLAINLY * estimate.errors[places])
    doubt += 0.01 * (upper - lower)
    return np.array([values.min(axis=0) < lower - doubt, values.max(axis=0) > upper + doubt])


def _within_box(model: GaussianModel, estimate: Smoothed, beyond: Marks) -> GaussianModel:
    """Hold each parameter to its range, but for a side that it is beyond, and bound the rest."""
    places, constants = model.transitions.parameters, estimate.point.constants
    far = model.lower[places], model.upper[places]
    lower, upper = np.where(beyond, far, ranges(model.sources.problem.parameters))
    model = model.setting(places, lower=lower, upper=upper)
    places = model.transitions.disturbances
    reach = model.doubts[places]
    return model.setting(places, lower=constants[places] - reach, upper=constants[places] + reach)


def _search(selection: Selection, model: GaussianModel, estimate: Smoothed) -> BoundSearch:
    """Start each bound at what its spread suggests.

    Noise can hide most of a disturbance, and a disturbance most of the noise. The least bounds
    that explain a log would then have one of them far too small.
    """
    sources, point, sigmas = model.sources, estimate.point, selection.allowed.model.sigmas
    problem, floors, caps = sources.problem, UNIFORM * sigmas, np.full(sources.count, np.inf)
    # A flatter signal has less crest. The kurtosis is about that of a square, a sine or a uniform.
    pushes = point.deviations[:, model.transitions.disturbances] ** 2
    kurtosis = np.mean(pushes**2, axis=0) / (np.mean(pushes, axis=0) ** 2 + 1e-300)
    crest = np.where(pushes.any(axis=0), kurtosis.clip(1, UNIFORM), UNIFORM)
    floors[sources.disturbances] = crest * sigmas[sources.disturbances]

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
    units[absent] = np.maximum(selection.limits[absent], 1e-7 * model.scales.units[absent])
    return BoundSearch(floors, caps, units, np.where(floors > 0, 1.0, 3.0))


def _unseen(selection: Selection) -> Array:
    """Return how much of its declared bound a source keeps that the log does not show."""
    sources = selection.best.model.sources
    declared = np.zeros(sources.count)
    declared[sources.noise] = noise_bounds(sources.problem)
    declared[sources.disturbances] = np.diff(ranges(sources.problem.disturbances), axis=0)[0] / 2
    return np.asarray(np.minimum(declared, UNIFORM * selection.limits))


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
    fixed, needed = with_constants_fixed(model), least.copy()
    scaled = np.concatenate([model.sources.noise, model.sources.disturbances])
    states, deviations = point.states.copy(), point.deviations.copy()
    for rows in chunks(len(track), CHUNK, OVERLAP):
        linear = model.linearise(track.rows(rows), point.rows(rows))
        factor, found = factor_needed(fixed, linear, least, enough=_CLOSE_ENOUGH)
        if factor > _CLOSE_ENOUGH:
            floors = np.minimum(least, 0.99 * search.caps)
            least, found = least_bounds(fixed, linear, replace(search, floors=floors))
            needed, factor = np.maximum(needed, least), 1.0
        needed[scaled] = np.maximum(needed, factor * least)[scaled]
        states[rows], deviations[rows] = found.states, found.deviations
    return needed, Explanation(states, deviations, point.constants)
