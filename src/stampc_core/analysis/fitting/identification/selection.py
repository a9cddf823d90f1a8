"""Chooses the model of a track: its constants, its sources of error and any missing terms."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.identification.constants import (
    longest_latency,
    material,
    released,
    settled,
)
from stampc_core.analysis.fitting.identification.likelihood import (
    likeliest,
)
from stampc_core.analysis.fitting.identification.outliers import screened, without
from stampc_core.analysis.fitting.identification.patterns import Pattern, with_patterns
from stampc_core.analysis.fitting.identification.posterior import (
    EVIDENT,
    UNIFORM,
    GaussianModel,
    Posterior,
)
from stampc_core.analysis.fitting.identification.presence import (
    LIKELY,
    SHRINKS,
    unbelievable_drifts,
    with_evident_sources,
    with_slip,
    without_idle_memories,
    without_memory,
    without_slip,
)
from stampc_core.analysis.fitting.identification.smoothing import smoothed
from stampc_core.analysis.fitting.identification.start import first_model, rough_fit
from stampc_core.analysis.fitting.tracks.excitation import is_pure_feedback
from stampc_core.analysis.fitting.tracks.track import Track
from stampc_core.analysis.fitting.tracks.transitions import Explanation
from stampc_core.arrays import Array, Marks
from stampc_core.problem.problem import Problem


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
        unrefuted: Those of `hidden`, and the noises, that may well be as large as declared.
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
    lags, soon = model.transitions.own_lags, max(problem.period / 2, longest_latency(problem))
    is_credible = _is_credible(best)
    if (best.linear.point.constants[lags] > soon).any() or not is_credible:
        # Under feedback, a late input can pass for a periodic disturbance in the rough fit.
        prompt = model.setting(lags, upper=soon if is_credible else problem.settings.latency)
        found = _fitted(prompt, track, point, screens)
        if not (is_credible and _is_late(best, found[1], track)):
            model, (rough, best) = prompt, found
    for _ in range(2 * model.transitions.lag):
        # Disturbances with a memory hide a lasting error, which the rough fit shows.
        wider = released(rough) or released(best)
        if wider is None:
            break
        boxed = replace(model, lower=wider.lower, upper=wider.upper)
        found = _fitted(boxed, track, rough.linear.point, screens)
        if not (_is_credible(found[1]) and _is_better(found[1], best)):
            break
        rough, best = found
    model, point = settled(best)
    steady = _refitted(model, track, point, screens)
    best, unseen_drifts = with_evident_sources(steady)
    if (best.model.sigmas > 0).sum() > (steady.model.sigmas > 0).sum():
        best = _refitted(best.model, track, best.linear.point, screens)
    if doubted := unbelievable_drifts(best):
        best, unseen_drifts[doubted] = steady, model.scales.units[doubted]

    allowed = without_slip(replace(best.model, least_slip=0), best.linear)
    allowed, limits = with_evident_sources(without_idle_memories(allowed), drifts=False)
    limits[sources.parameters] = unseen_drifts[sources.parameters]
    limits[sources.noise[track.is_frozen]] = np.inf  # such as an encoder that never left its count
    inert, hidden = np.zeros((2, sources.count), dtype=bool)
    places = model.transitions.disturbances
    inert[sources.disturbances] = ~best.linear.by_constants[:, :, places].any(axis=(0, 1))
    seen = np.mean(best.linear.point.deviations[:, places] ** 2, axis=0)
    hidden[sources.disturbances] = 2 * seen < best.model.sigmas[sources.disturbances] ** 2
    white, unrefuted = without_memory(best, sources.disturbances), hidden.copy()
    unrefuted[sources.noise] = best.model.sigmas[sources.noise] > 0
    for source in np.flatnonzero(unrefuted):
        base = white.model if hidden[source] else best.model
        uniform = base.setting(source, sigmas=sources.declared[source] / UNIFORM)
        unrefuted[source] = Posterior(uniform, best.linear).deviance < best.deviance + LIKELY
    mended, patterns = with_patterns(best)
    if mended is not best:
        white = without_memory(mended, sources.disturbances)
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
    best = with_slip(with_evident_sources(without_slip(model, linear), drifts=False)[0])
    return rough, _refitted(best.model, track, point, screens)


def _is_credible(posterior: Posterior) -> bool:
    """Return whether a fit may overrule the problem. Under pure feedback it needs white errors."""
    model, places = posterior.model, posterior.model.sources.disturbances
    lasts = (model.sigmas > 0) & (model.memories > 2 * model.sources.problem.period)
    return not (lasts[places].any() and is_pure_feedback(posterior.linear.track))


def _is_late(late: Posterior, prompt: Posterior, track: Track) -> bool:
    """Return whether a fit with long lags is plainly better, counting each outlier against it."""
    one, other = late.linear.track, prompt.linear.track
    readings = np.where(np.isnan(other.readings), np.nan, one.readings)
    common = replace(track, linked=one.linked & other.linked, readings=readings)
    costs = [
        Posterior(each.model, replace(each.linear, track=common)).deviance
        + EVIDENT * len(screened(each.model, each.model.linearise(track, each.linear.point))[1])
        for each in (late, prompt)
    ]
    return costs[0] < costs[1] - material(late)


def _is_better(wider: Posterior, before: Posterior) -> bool:
    """Return whether a wider box for the constants leaves plainly less to the errors."""
    model, gain = before.model, before.deviance - wider.deviance
    places = np.concatenate([model.sources.slip, model.sources.disturbances])
    old, new = (
        np.linalg.norm((each.model.sigmas / model.scales.units)[places]) for each in (before, wider)
    )
    return bool((gain > material(before) and new < 1.1 * old) or (gain > 0 and SHRINKS * new < old))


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
