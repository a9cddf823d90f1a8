"""Decides which sources of error the data call for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi
import numpy as np

from stampc_core.analysis.fitting.identification.added_terms import drift_gain
from stampc_core.analysis.fitting.identification.constants import material, released, settled
from stampc_core.analysis.fitting.identification.likelihood import (
    likeliest,
    memory_range,
    try_source,
)
from stampc_core.analysis.fitting.identification.outliers import without
from stampc_core.analysis.fitting.identification.patterns import Pattern, with_patterns
from stampc_core.analysis.fitting.identification.posterior import EVIDENT, GaussianModel, Posterior
from stampc_core.analysis.fitting.identification.smoothing import smoothed
from stampc_core.analysis.fitting.identification.start import first_model, rough_fit
from stampc_core.analysis.fitting.tracks.track import Indices, Marks, Track
from stampc_core.analysis.fitting.tracks.transitions import Explanation, TrackLinearisation
from stampc_core.arrays import Array
from stampc_core.problem.problem import Problem

_LIKELY = 10.0  # a fall of the deviance that is enough for a source that the problem declares
_MATERIAL = 1.5  # by which a slip must shrink some other source, to be worth a word


@dataclass(frozen=True, eq=False)
class Selection:
    """The models that fit a track best.

    Attributes:
        best: With any slip that is evident.
        allowed: With none, since a problem file has none.
        mended: As `best`, but with the `patterns` in the model.
        white: As `mended`, but with disturbances that have no memory.
        limits: For each absent source, the largest sigma that the data do not speak against.
        inert: The sources that are disturbances with no effect on any step.
        hidden: Those that are present, but whose estimate has less than half of their variance.
        unrefuted: Those of `hidden` that may well be as large as declared.
    """

    best: Posterior
    allowed: Posterior
    mended: Posterior
    white: Posterior
    limits: Array
    inert: Marks
    hidden: Marks
    unrefuted: Marks
    patterns: tuple[Pattern, ...]


def select(problem: Problem, track: Track, screens: bool) -> Selection:
    """Fit a track that is short enough to be one chunk."""
    model, point = first_model(problem, track)
    sources, (rough, best) = model.sources, _fitted(model, track, point, screens)
    for _ in range(2 * model.transitions.lag):
        # Disturbances with a memory hide a lasting error, which the rough fit shows.
        wider = released(rough) or released(best)
        if wider is None:
            break
        boxed = replace(model, lower=wider.lower, upper=wider.upper)
        found = _fitted(boxed, track, rough.linear.point, screens)
        if not _is_better(found[1], best):
            break
        rough, best = found
    model, point = settled(best)
    steady = _refitted(model, track, point, screens)
    best = _with_evident_sources(steady)[0]
    if (best.model.sigmas > 0).sum() > (steady.model.sigmas > 0).sum():
        best = _refitted(best.model, track, best.linear.point, screens)

    allowed = _without_slip(replace(best.model, least_slip=0), best.linear)
    allowed, limits = _with_evident_sources(_without_idle_memories(allowed), drifts=False)
    limits[sources.noise[track.is_frozen]] = np.inf  # such as an encoder that never left its count
    (inert, hidden), places = (
        np.zeros((2, sources.count), dtype=bool),
        model.transitions.disturbances,
    )
    inert[sources.disturbances] = ~best.linear.by_constants[:, :, places].any(axis=(0, 1))
    seen = np.mean(best.linear.point.deviations[:, places] ** 2, axis=0)
    hidden[sources.disturbances] = 2 * seen < best.model.sigmas[sources.disturbances] ** 2
    white, unrefuted = _without_memory(best, sources.disturbances), hidden.copy()
    for source, declared in zip(sources.disturbances, problem.disturbances, strict=True):
        if hidden[source]:
            uniform = white.model.setting(source, sigmas=(declared.max - declared.min) / 12**0.5)
            unrefuted[source] = Posterior(uniform, best.linear).deviance < best.deviance + _LIKELY
    mended, patterns = with_patterns(best)
    if mended is not best:
        white = _without_memory(mended, sources.disturbances)
    return Selection(best, allowed, mended, white, limits, inert, hidden, unrefuted, patterns)


def _fitted(
    model: GaussianModel, track: Track, point: Explanation, screens: bool
) -> tuple[Posterior, Posterior]:
    """Return the rough fit, and the one with just the sources that are evident."""
    rough, sources = rough_fit(model, track, point), model.sources
    problem, point = sources.problem, rough.linear.point
    model = rough.model.setting(sources.disturbances, memories=2 * problem.period)
    if problem.settings.sample_offset:
        model = model.setting(sources.offset, sigmas=problem.settings.sample_offset / 2)
    linear = rough.linear if screens else model.linearise(track, point)
    best = _with_slip(_with_evident_sources(_without_slip(model, linear), drifts=False)[0])
    return rough, _refitted(best.model, track, point, screens)


def _is_better(wider: Posterior, before: Posterior) -> bool:
    """Return whether a wider box for the constants leaves plainly less to the errors."""
    model, gain = before.model, before.deviance - wider.deviance
    places = np.concatenate([model.sources.slip, model.sources.disturbances])
    old, new = (
        np.linalg.norm((each.model.sigmas / model.scales.units)[places]) for each in (before, wider)
    )
    return bool(
        (gain > material(before) and new < 1.1 * old) or (gain > 0 and _MATERIAL * new < old)
    )


def _without_slip(model: GaussianModel, linear: TrackLinearisation) -> Posterior:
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


def _without_memory(posterior: Posterior, sources: Indices) -> Posterior:
    """Fit the sigmas again, with some signals taken as white."""
    model = posterior.model.setting(sources, memories=posterior.model.sources.problem.period / 5)
    return likeliest(Posterior(model, posterior.linear), remembers=False)


def _without_idle_memories(posterior: Posterior) -> Posterior:
    """Drop a short memory that explains nothing, since it passes a disturbance off as noise."""
    sources = posterior.model.sources
    for source in sources.disturbances:
        sigma, memory = posterior.model.sigmas[source], posterior.model.memories[source]
        if sigma and 0.21 < memory / sources.problem.period < 3:
            white = _without_memory(posterior, np.array([source]))
            if white.deviance < posterior.deviance + 4 and white.model.sigmas[source] < 1.3 * sigma:
                posterior = white
    return posterior


def _refitted(model: GaussianModel, track: Track, point: Explanation, screens: bool) -> Posterior:
    """Fit the explanation and the sigmas in turn."""
    for _ in range(4):
        result = smoothed(model, track, point, screens, most=4)
        point = result.point
        before = Posterior(model, model.linearise(without(track, result.anomalies), point))
        posterior = likeliest(before)
        model = posterior.model
        if result.is_settled and before.deviance - posterior.deviance < EVIDENT:
            break
    return posterior


def _with_evident_sources(posterior: Posterior, drifts: bool = True) -> tuple[Posterior, Array]:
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
        if source is None or trials[source].gain < _LIKELY:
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
