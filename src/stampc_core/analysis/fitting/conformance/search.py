"""Shares what a log leaves unexplained among the bounds, by how large each source seems."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.conformance.programs import (
    BoundSearch,
    least_bounds,
)
from stampc_core.analysis.fitting.identification.posterior import UNIFORM, GaussianModel
from stampc_core.analysis.fitting.identification.selection import Selection
from stampc_core.analysis.fitting.identification.smoothing import Smoothed
from stampc_core.analysis.fitting.tracks.sources import ErrorSources
from stampc_core.analysis.fitting.tracks.transitions import Explanation, TrackLinearisation
from stampc_core.arrays import Array

# A likely bound, in sigmas, between a square wave's 1 and a uniform signal's 1.73. It is less with
# a memory, since a first-order model gives a smooth signal fast parts that it does not have.
_WHITE_CREST, _SMOOTH_CREST = 1.4, 1.2
_MUCH = 1.25
_ABSENT_PRICE = 3.0  # of a source that the likelihood does not call for


def search_for(selection: Selection, estimate: Smoothed) -> BoundSearch:
    """Start each bound at what its spread suggests.

    Noise can hide most of a disturbance, and a disturbance most of the noise. The least bounds
    that explain a log would then have one of them far too small.
    """
    model = selection.best.model
    sources, point, sigmas = model.sources, estimate.point, selection.allowed.model.sigmas
    problem, floors, caps = sources.problem, UNIFORM * sigmas, np.full(sources.count, np.inf)
    pushes = point.deviations[:, model.transitions.disturbances]
    is_white = selection.allowed.model.memories < problem.period
    spreads = np.minimum(sigmas, np.where(model.sigmas > 0, model.sigmas, np.inf))
    likely = (np.where(is_white, _WHITE_CREST, _SMOOTH_CREST) * spreads)[sources.disturbances]
    floors[sources.disturbances] = np.fmin(likely, _peaks(pushes))
    for each in selection.patterns:
        if each.is_sign and each.source in sources.disturbances:
            rest = _SMOOTH_CREST * selection.mended.model.sigmas[each.source]
            floors[each.source] = min(floors[each.source], abs(each.coefficient) + rest)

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
    return _lenient(
        model, BoundSearch(floors, caps, units, np.where(floors > 0, 1.0, _ABSENT_PRICE)), 1
    )


def _lenient(model: GaussianModel, search: BoundSearch, factor: float) -> BoundSearch:
    """Make noise cheap up to some multiple of the error that any model has."""
    units, measured = search.units.copy(), model.sources.measured
    slight = factor * model.least_slip * model.scales.units[measured]
    units[measured] = np.maximum(units[measured], slight)
    return replace(search, units=units)


def cheapest_bounds(
    model: GaussianModel, linear: TrackLinearisation, search: BoundSearch
) -> tuple[Array, Explanation]:
    """Return the least bounds. Exact sensors get a slight noise if that spares much disturbance."""
    strict, places = least_bounds(model, linear, search), model.sources.disturbances
    if (strict[0] > 1.1 * search.floors)[places].any():
        lenient = least_bounds(model, linear, _lenient(model, _doubting(model, linear, search), 30))
        if (strict[0] > _MUCH * lenient[0])[places].any():
            return lenient
    return strict


def _doubting(model: GaussianModel, linear: TrackLinearisation, search: BoundSearch) -> BoundSearch:
    """Allow that noise which the likelihood missed is part of a disturbance with no long tails.

    Noise counts twice in a step's residual, and with the other sign in the next. It is priced to
    pay only where the largest residuals do alternate so.
    """
    sources, places = model.sources, model.transitions.disturbances
    is_flat = _kurtosis(linear.point.deviations[:, places]) < 2.5
    floors, units = search.floors.copy(), search.units.copy()
    pushes = np.abs(linear.by_constants[:, :, places]).mean(axis=0) * is_flat
    absent = sources.measured[floors[sources.measured] == 0]
    effects = (pushes @ floors[sources.disturbances])[absent]
    units[absent] = np.maximum(units[absent], _ABSENT_PRICE * effects / 1.3)
    floors[sources.disturbances[pushes[absent].any(axis=0)]] /= _MUCH
    return replace(search, floors=floors, units=units)


def _kurtosis(values: Array) -> Array:
    return np.asarray(np.mean(values**4, axis=0) / np.mean(values**2, axis=0) ** 2)


def _peaks(estimates: Array) -> Array:
    """Return the most that each disturbance is likely to reach, by its estimate alone.

    Noise blurs an estimate towards a kurtosis of 3. One with much less, such as a square wave or a
    sine, is seen whole, and its own peak can be believed. So can the power of a periodic one.
    """
    peaks = np.abs(estimates).max(axis=0) * np.maximum(2 * _kurtosis(estimates) - 3.5, 1)
    lines = np.sort(np.abs(np.fft.rfft(estimates, axis=0)) ** 2, axis=0)
    is_periodic = lines[-3:].sum(axis=0) > 0.4 * lines.sum(axis=0)
    amplitudes = np.sqrt(2 * np.mean(estimates**2, axis=0))
    return np.asarray(np.where(is_periodic, np.fmin(peaks, amplitudes), peaks))


def unseen_bounds(selection: Selection) -> Array:
    """Return how much of its declared bound a source keeps that the log shows little or none of."""
    declared = selection.best.model.sources.declared
    return np.where(selection.unrefuted, declared, np.minimum(declared, UNIFORM * selection.limits))


def within_declared(sources: ErrorSources, search: BoundSearch, least: Array) -> BoundSearch | None:
    """Return a search among what the problem allows, if some bounds are far beyond that.

    A log that does not refute a declared bound is no reason to widen it. The likelihood may have
    given a disturbance what is a parameter's drift, or misjudged one that is very smooth.
    """
    problem, caps = sources.problem, search.caps.copy()
    places = np.concatenate([sources.noise, sources.disturbances])
    caps[places] = sources.declared[places]
    if not (is_beyond := least > 1.5 * caps).any() or not caps[is_beyond].all():
        return None
    units = np.where(search.units > 0, np.minimum(search.units, caps), 0)
    for each, amplitude, rate in zip(
        problem.parameters, sources.parameters, sources.rates, strict=True
    ):
        moves = amplitude not in sources.constant
        units[amplitude] = caps[amplitude] = moves * (each.max - each.min) / 2
        units[rate] = caps[rate] = (each.rate or 0) * (units[amplitude] > 0 and not problem.drift)
    floors = np.minimum(search.floors, 0.9 * caps)
    floors[sources.parameters], floors[sources.rates] = 0, 0.9 * caps[sources.rates]
    return BoundSearch(floors, caps, units, search.prices)
