"""Decides which sources of error and which lags the data call for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi
import numpy as np

from stampc_core.analysis.fitting.likelihood import likeliest, memory_range, try_source
from stampc_core.analysis.fitting.outliers import screened, without
from stampc_core.analysis.fitting.posterior import GaussianModel, Posterior, best_change
from stampc_core.analysis.fitting.smoothing import smoothed
from stampc_core.analysis.fitting.start import EVIDENT, rough_fit
from stampc_core.analysis.fitting.track import Indices, Marks, Track
from stampc_core.analysis.fitting.transitions import Explanation
from stampc_core.arrays import Array
from stampc_core.problem.flow import MOST_STIFFNESS, fastest_rate
from stampc_core.problem.problem import Problem

_LIKELY = 10.0  # a fall of the deviance that is enough for a source that the problem declares
_MATERIAL = 1.5  # by which a slip must shrink some other source, to be worth a word


@dataclass(frozen=True, eq=False)
class Selection:
    """The models that fit a track best.

    Attributes:
        best: With any slip that is evident.
        allowed: With none, since a problem file has none.
        limits: For each absent source, the largest sigma that the data do not speak against.
        inert: The sources that are disturbances with no effect on any step.
    """

    best: Posterior
    allowed: Posterior
    limits: Array
    inert: Marks


def select(problem: Problem, track: Track, screens: bool) -> Selection:
    """Fit a track that is short enough to be one chunk."""
    model, point = rough_fit(problem, track)
    sources, units = model.sources, model.scales.units
    posterior = _solved(model, track, point, screens)
    # Each source starts on the large side, since one that has vanished cannot grow again.
    model = model.setting(sources.slip, sigmas=0)
    for source in (*sources.measured, *sources.disturbances):
        model = model.setting(source, sigmas=max(2 * model.sigmas[source], units[source] / 100))
    model = model.setting(sources.disturbances, memories=2 * problem.period)
    if problem.settings.sample_offset:
        model = model.setting(sources.offset, sigmas=problem.settings.sample_offset / 2)
    allowed = likeliest(likeliest(Posterior(model, posterior.linear), 4, thrift=0))
    posterior = _with_slip(_with_evident_sources(allowed)[0])
    posterior = _refitted(posterior.model, track, point, screens)

    model, point = _with_timing(posterior), posterior.linear.point
    for place in range(model.transitions.disturbances.start, model.transitions.disturbances.stop):
        if _cost_of(posterior, place, model.means[place], model.means[place]) < EVIDENT:
            model = model.setting(place, free=False)
    point = replace(point, constants=np.where(model.free, point.constants, model.means))
    best = _refitted(model, track, _with_common_lag(model, point, posterior), screens)
    allowed = best
    if best.model.sigmas[sources.slip].any():
        best = _with_slip(best)
        model = best.model.setting(sources.slip, sigmas=0)
        noise = np.maximum(model.sigmas[sources.measured], units[sources.measured])
        allowed = likeliest(Posterior(model.setting(sources.measured, sigmas=noise), best.linear))
    allowed, limits = _with_evident_sources(allowed)
    best = best if best.model.sigmas[sources.slip].any() else allowed
    inert = np.zeros(sources.count, dtype=bool)
    slopes = best.linear.by_constants[:, :, model.transitions.disturbances]
    inert[sources.disturbances] = ~slopes.any(axis=(0, 1))
    return Selection(best, allowed, limits, inert)


def _solved(model: GaussianModel, track: Track, point: Explanation, screens: bool) -> Posterior:
    linear = model.linearise(track, point)
    return screened(model, linear)[0] if screens else Posterior(model, linear)


def _refitted(model: GaussianModel, track: Track, point: Explanation, screens: bool) -> Posterior:
    """Fit the explanation and the sigmas in turn."""
    for _ in range(4):
        result = smoothed(model, track, point, screens, most=4)
        point = result.point
        before = Posterior(model, model.linearise(without(track, result.suspects), point))
        posterior = likeliest(before)
        model = posterior.model
        if result.is_settled and before.deviance - posterior.deviance < EVIDENT:
            break
    return posterior


def _with_evident_sources(posterior: Posterior) -> tuple[Posterior, Array]:
    """Add absent sources one at a time, the one that explains most first. Return the limits too."""
    model, sources = posterior.model, posterior.model.sources
    problem, period, needs = sources.problem, sources.problem.period, np.full(sources.count, np.inf)
    needs[sources.measured] = needs[sources.disturbances] = _LIKELY
    for place, parameter in enumerate(problem.parameters):
        is_constant = parameter.rate == 0 and problem.drift is None
        if model.free[place]:
            needs[sources.parameters[place]] = EVIDENT if is_constant else _LIKELY
    if model.free[model.transitions.lag]:
        needs[sources.lag] = _LIKELY
    while True:
        absent = np.flatnonzero(np.isfinite(needs) & (posterior.model.sigmas == 0))
        drifting = np.intersect1d(absent, sources.parameters)
        _, longest = memory_range(model, drifting, posterior.linear.track.times)
        slow = posterior.model.setting(drifting, memories=longest / 5)
        brief = slow.setting(np.intersect1d(absent, sources.disturbances), memories=period / 5)
        posterior = Posterior(brief, posterior.linear)
        trials = {source: try_source(posterior, source) for source in absent}
        evident = [source for source in absent if trials[source].gain > needs[source]]
        if not evident:
            limits = np.zeros(sources.count)
            limits[absent] = [trial.limit for trial in trials.values()]
            return posterior, limits
        source = max(evident, key=lambda each: trials[each].gain)
        posterior, needs[source] = likeliest(trials[source].best), np.inf


def _with_slip(posterior: Posterior) -> Posterior:
    """Let states that no disturbance reaches slip, where that explains much that is left."""
    slip = posterior.model.sources.slip
    candidates = slip[_unreached(posterior)]
    for _ in range(len(candidates)):
        absent = candidates[posterior.model.sigmas[candidates] == 0]
        trials = [try_source(posterior, source) for source in absent]
        found = [likeliest(trial.best, thrift=0) for trial in trials if trial.gain > EVIDENT]
        best = min(found, key=lambda each: each.deviance, default=posterior)
        if not (_MATERIAL * best.model.sigmas < posterior.model.sigmas).any():
            break
        posterior = likeliest(best)
    return posterior


def _unreached(posterior: Posterior) -> Indices:
    """Return the states that the disturbances cannot move without moving others too."""
    model, point = posterior.model, posterior.linear.point
    problem, transitions = model.sources.problem, model.transitions
    function = problem.derivative or problem.dynamics
    arguments = function.sx_in()
    slope = casadi.Function(
        "slope", arguments, [casadi.jacobian(function(*arguments), arguments[3])]
    )
    constants = point.constants[transitions.parameters], point.constants[transitions.disturbances]
    inputs = [np.nanmedian(series.values) for series in posterior.linear.track.commands]
    units, shares = model.scales.units[model.sources.slip], []
    for state in point.states[:: max(len(point.states) // 8, 1)]:
        pushes = np.nan_to_num(slope(state, inputs, *constants).full()) / units[:, None]
        shares.append((pushes @ np.linalg.pinv(pushes)).diagonal())
    return np.flatnonzero(np.median(shares, axis=0) < 0.9)


def _cost_of(posterior: Posterior, place: int, lower: float, upper: float) -> float:
    """Return the rise of the deviance from holding a constant within a range."""
    model, constants = posterior.model, posterior.linear.point.constants
    held = model.setting(place, lower=lower, upper=upper)
    return (
        best_change(held, constants, posterior.root)[1]
        - (best_change(model, constants, posterior.root)[1])
    )


def longest_latency(problem: Problem) -> float:
    """Return the longest lag that `controller.latency` covers well."""
    settings, period = problem.settings, problem.period
    if not problem.substeps or problem.terminal is not None:
        return settings.latency
    stiff = MOST_STIFFNESS["latency"] / max(fastest_rate(problem), 1e-300)
    return max(min(period / 2, period - settings.sample_offset, 0.99 * stiff), settings.latency)


def _with_timing(posterior: Posterior) -> GaussianModel:
    """Keep one lag for all inputs if a latency covers it, and else those that are evident."""
    model, transitions = posterior.model, posterior.model.transitions
    problem, places = model.sources.problem, np.arange(len(model.free))[transitions.own_lags]
    latency, needed = problem.settings.latency, max(EVIDENT, len(posterior.residuals) / 10)
    late = [place for place in places if _cost_of(posterior, place, 0, latency) > needed]
    model = model.setting(places, free=False)
    if late and posterior.linear.point.constants[late].max() > longest_latency(problem):
        return model.setting(late, free=True)
    most = longest_latency(problem) if late else latency
    return model.setting(transitions.lag, free=most > 0, upper=most)


def _with_common_lag(model: GaussianModel, point: Explanation, posterior: Posterior) -> Explanation:
    constants, lag = point.constants.copy(), model.transitions.lag
    if model.free[lag]:
        own = posterior.linear.point.constants[model.transitions.own_lags]
        constants[lag] = min(own.mean(), model.upper[lag])
    return replace(point, constants=constants)
