"""Adds the sources of error that the data call for, and drops the others."""

from __future__ import annotations

import casadi
import numpy as np

from stampc_core.analysis.fitting.identification.added_terms import drift_gain
from stampc_core.analysis.fitting.identification.likelihood import (
    likeliest,
    memory_range,
    try_source,
)
from stampc_core.analysis.fitting.identification.posterior import EVIDENT, GaussianModel, Posterior
from stampc_core.analysis.fitting.tracks.track import Indices
from stampc_core.analysis.fitting.tracks.transitions import TrackLinearisation
from stampc_core.arrays import Array

LIKELY = 10.0  # a fall of the deviance that is enough for a source that the problem declares
_SLOW = 40  # steps, at least, in which a drift would cross its whole span
SHRINKS = 1.5  # by which a change of the model must shrink some error, to be worth a word


def without_slip(model: GaussianModel, linear: TrackLinearisation) -> Posterior:
    """Leave it all to the noise and the disturbances."""
    sources, sigmas = model.sources, 2 * model.sigmas
    # Each starts on the large side, since one that has vanished cannot grow again.
    pushes = (
        linear.by_constants[:, :, model.transitions.disturbances] * sigmas[sources.disturbances]
    )
    effects = np.sqrt(np.mean(pushes**2, axis=0).sum(axis=1) + sigmas[sources.slip] ** 2)
    sigmas[sources.noise] = np.maximum(sigmas[sources.noise], effects / 4)
    places = np.concatenate([sources.measured, sources.disturbances])
    sigmas = np.where(sigmas > 0, sigmas, model.scales.units / 1000)
    model = model.setting(sources.slip, sigmas=0).setting(places, sigmas=sigmas[places])
    start = Posterior(model, linear)
    return likeliest(likeliest(start, 3, thrift=0))


def without_memory(posterior: Posterior, sources: Indices) -> Posterior:
    """Fit the sigmas again, with some signals taken as white."""
    model = posterior.model.setting(sources, memories=posterior.model.sources.problem.period / 5)
    return likeliest(Posterior(model, posterior.linear), remembers=False)


def without_idle_memories(posterior: Posterior) -> Posterior:
    """Drop a short memory that explains nothing, since it passes a disturbance off as noise."""
    sources = posterior.model.sources
    for source in sources.disturbances:
        sigma, memory = posterior.model.sigmas[source], posterior.model.memories[source]
        if sigma and 0.21 < memory / sources.problem.period < 3:
            white = without_memory(posterior, np.array([source]))
            if white.deviance < posterior.deviance + 4 and white.model.sigmas[source] < 1.3 * sigma:
                posterior = white
    return posterior


def with_evident_sources(posterior: Posterior, drifts: bool = True) -> tuple[Posterior, Array]:
    """Add absent sources one at a time, the one that explains most first. Return the limits too."""
    model, sources = posterior.model, posterior.model.sources
    problem, times = sources.problem, posterior.linear.track.times
    candidates = [*sources.measured, *sources.disturbances]
    candidates += [sources.lag] * int(model.free[model.transitions.lag])
    candidates += [*sources.parameters[model.free[model.transitions.parameters] & drifts]]
    while True:
        absent = np.array([each for each in candidates if not posterior.model.sigmas[each]], int)
        drifting = np.intersect1d(absent, sources.parameters)
        model = posterior.model.setting(absent, memories=problem.period / 5)
        model = model.setting(drifting, memories=memory_range(model, drifting, times)[1] / 5)
        posterior = Posterior(model, posterior.linear)
        trials = {it: try_source(posterior, it) for it in absent if _may_be_present(posterior, it)}
        source = max(trials, key=lambda each: trials[each].gain, default=None)
        if source is None or trials[source].gain < LIKELY:
            limits = np.zeros(sources.count)
            limits[list(trials)] = [trial.limit for trial in trials.values()]
            return posterior, limits
        posterior = likeliest(trials[source].best)
        candidates.remove(source)


def _may_be_present(posterior: Posterior, source: int) -> bool:
    """Deny drift to a parameter that is declared constant, unless a slow one is evident."""
    sources = posterior.model.sources
    return (
        source not in sources.constant
        or drift_gain(posterior, source - sources.signals[0]) > EVIDENT
    )


def unbelievable_drifts(posterior: Posterior) -> list[int]:
    """Return the drifts that neither keep to what the problem allows, nor are slow.

    With a path that is free enough, a parameter can stand in for any disturbance.
    """
    sources, found = posterior.model.sources, []
    paths = posterior.linear.point.deviations.T
    for each, source, path in zip(
        sources.problem.parameters, sources.parameters, paths, strict=False
    ):
        span, width = min(10, len(path) - 1), np.ptp(path)
        pace = np.quantile(np.abs(path[span:] - path[:-span]), 0.95) / span
        keeps = width < 1.5 * (each.max - each.min) and (
            each.rate is None or pace < 1.5 * each.rate
        )
        if width and not keeps and width < _SLOW * pace:
            found.append(int(source))
    return found


def with_slip(posterior: Posterior) -> Posterior:
    """Let states that no disturbance reaches slip, where that explains much that is left."""
    slip = posterior.model.sources.slip
    candidates = slip[_unreached(posterior)]
    for _ in range(len(candidates)):
        absent = candidates[posterior.model.sigmas[candidates] == 0]
        trials = [try_source(posterior, source) for source in absent]
        found = [likeliest(trial.best, thrift=0) for trial in trials if trial.gain > EVIDENT]
        best = min(found, key=lambda each: each.deviance, default=posterior)
        if not (SHRINKS * best.model.sigmas < posterior.model.sigmas).any():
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
