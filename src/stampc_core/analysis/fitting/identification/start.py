"""A first explanation of a track, from no more than the problem's rough ranges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from stampc_core.analysis.fitting.identification.likelihood import likeliest
from stampc_core.analysis.fitting.identification.outliers import screened
from stampc_core.analysis.fitting.identification.posterior import EVIDENT, GaussianModel, Posterior
from stampc_core.analysis.fitting.identification.smoothing import step
from stampc_core.analysis.fitting.tracks.sources import ErrorSources, SourceScales
from stampc_core.analysis.fitting.tracks.track import Track
from stampc_core.analysis.fitting.tracks.transitions import Explanation, Transitions
from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.scales import sizes_of

LONGEST_LAG = 10  # steps
_ROUNDING = 1e-9  # of a state's magnitude


def first_guess(problem: Problem, track: Track, constants: Array) -> Explanation:
    """Return the readings without their spikes, and the target for what is not measured."""
    states = np.tile(problem.setpoint.state, (len(track), 1))
    for guess, readings in zip(states.T, track.readings.T, strict=True):
        if (known := np.flatnonzero(~np.isnan(readings))).size:
            values = readings[known]
            middle = median_filter(values, 7, mode="mirror")
            is_spike = np.abs(values - middle) > 5 * np.quantile(
                np.abs(np.diff(middle, append=middle[-1])), 0.9
            )
            guess[:] = np.interp(
                track.times, track.times[known], np.where(is_spike, middle, values)
            )
    signals = len(problem.parameters) + len(problem.disturbances) + 1
    return Explanation(states, np.zeros((len(track), signals)), constants)


def first_model(problem: Problem, track: Track) -> tuple[GaussianModel, Explanation]:
    """Return a model with its constants in their declared ranges, and the states that it gives."""
    model = _declared(problem)
    point = first_guess(problem, track, model.means)
    for _ in range(1 if len(model.sources.measured) == len(problem.states) else 3):
        model = _with_large_errors(replace(model, scales=_scales(model, track, point)))
        point = step(model.with_constants_fixed(), track, point, True).point
    return replace(model, scales=_scales(model, track, point)), point


def rough_fit(model: GaussianModel, track: Track, point: Explanation) -> Posterior:
    """Fit the constants while every state may slip, which keeps the states near the readings."""
    model = _with_large_errors(model)
    for iteration in range(15):
        posterior, _ = screened(model, model.linearise(track, point))
        found = likeliest(posterior, iterations=2, thrift=0, remembers=False)
        model, fall = found.model, posterior.deviance - found.deviance
        if not iteration:
            point = _with_best_lags(found)
        result = step(model, track, point, screens=True)
        change, point = result.point.constants - point.constants, result.point
        if iteration and fall < EVIDENT and (np.abs(change) <= 2 * result.errors).all():
            break
    return screened(model, model.linearise(track, point))[0]


def _declared(problem: Problem) -> GaussianModel:
    transitions, sources, period = Transitions(problem), ErrorSources(problem), problem.period
    lower, upper = ranges(problem.parameters + problem.disturbances)
    lags, widths = np.zeros(1 + len(problem.inputs)), upper - lower
    free = np.append(widths > 0, lags == 0)
    free[transitions.disturbances], free[transitions.lag] = True, False
    centres, places = (lower + upper) / 2, transitions.disturbances
    lower[places] = upper[places] = centres[places]
    return GaussianModel(
        transitions,
        sources,
        SourceScales(np.ones(sources.count), np.zeros(len(problem.states))),
        sigmas=np.zeros(sources.count),
        memories=np.full(sources.count, period / 100),
        free=free,
        lower=np.append(lower, lags),
        upper=np.append(upper, lags + (LONGEST_LAG + 1) * period),
        means=np.append(centres, lags),
        doubts=np.append(widths, lags + LONGEST_LAG * period),
    )


def _with_large_errors(model: GaussianModel) -> GaussianModel:
    scales, sources = model.scales, model.sources
    sigmas = np.zeros(sources.count)
    sigmas[sources.slip] = scales.units[sources.slip]
    sigmas[sources.measured] = scales.units[sources.measured] / 10
    sigmas[sources.slip[sources.measured]] /= 10
    sigmas[sources.disturbances] = scales.units[sources.disturbances]
    model = replace(model, sigmas=sigmas)
    model = model.setting(sources.disturbances, memories=sources.problem.period / 2)
    return model.setting(model.transitions.disturbances, doubts=10 * sigmas[sources.disturbances])


def _scales(model: GaussianModel, track: Track, point: Explanation) -> SourceScales:
    sources, problem = model.sources, model.sources.problem
    linear = model.transitions.linearise(track, point, timed=False)
    linked = linear.track.linked
    if linked.sum() < track.linked.sum() / 2:
        raise InputError(
            "the model is undefined at most of the logged states and inputs, with the parameters "
            "at their best values so far. Check the log's units and signs"
        )
    sizes = sizes_of(problem)[: len(problem.states)]
    moves = _typical(np.diff(point.states, axis=0, prepend=0)[linked])
    magnitudes = _typical(point.states)
    magnitudes = np.where(magnitudes > 0, magnitudes, sizes)
    moves = np.where(moves > 1e-7 * magnitudes, moves, sizes / problem.settings.horizon)
    effects = (_typical(linear.by_constants[linked]) / moves[:, None]).max(axis=0)
    units = np.full(sources.count, problem.period / 10)
    units[sources.noise] = units[sources.slip] = moves
    effects = effects[: model.transitions.lag]
    units[sources.signals[:-1]] = 1 / np.where(effects > 0, effects, 1)
    widths = np.diff(ranges(problem.parameters), axis=0)[0]
    reach = np.maximum(widths, np.abs(point.constants[model.transitions.parameters]) / 4)
    units[sources.parameters] = units[sources.rates] = np.where(reach > 0, reach, 1)
    return SourceScales(units, _ROUNDING * magnitudes)


def _typical(values: Array) -> Array:
    """Return the root mean square along the first axis, with the largest hundredth clipped."""
    sizes = np.abs(values)
    limit = np.quantile(sizes, 0.99, axis=0)
    return np.asarray(np.sqrt(np.mean(np.where(limit > 0, sizes.clip(max=limit), sizes) ** 2, 0)))


def _with_best_lags(posterior: Posterior) -> Explanation:
    """Try whole steps of lag for each input, since a Newton step finds only a nearby one."""
    model, track, point = posterior.model, posterior.linear.track, posterior.linear.point
    own_lags, period = model.transitions.own_lags, model.sources.problem.period
    model = model.setting(own_lags, free=False)
    for place in range(own_lags.start, own_lags.stop):
        trials, most = [], min(LONGEST_LAG, len(track) // 10, int(model.upper[place] / period))
        for steps in range(most + 1):
            constants = point.constants.copy()
            constants[place] = steps * period
            trials.append(model.linearise(track, replace(point, constants=constants)))
        common = replace(track, linked=np.all([each.track.linked for each in trials], axis=0))
        deviances = [Posterior(model, replace(each, track=common)).deviance for each in trials]
        if min(deviances) < deviances[0] - EVIDENT:
            point = trials[int(np.argmin(deviances))].point
    return point
