"""Finds a residual that follows a state or its sign: a term that the model lacks.

Dry friction is the usual one. It is no random disturbance, and with it in the model the parameters
come out both truer and narrower.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.identification.added_terms import term_gains
from stampc_core.analysis.fitting.identification.likelihood import likeliest
from stampc_core.analysis.fitting.identification.posterior import (
    EVIDENT,
    GaussianModel,
    Posterior,
    moved,
)
from stampc_core.analysis.fitting.tracks.transitions import TrackLinearisation
from stampc_core.arrays import Array, Marks

_SHRINKS = 1.15  # its source, by at least this factor
_REVERSALS = 4


@dataclass(frozen=True)
class Pattern:
    """A disturbance or a slip has a part `coefficient * state`, or `coefficient * sign(state)`."""

    source: int
    state: int
    is_sign: bool
    coefficient: float = 0.0


def with_patterns(posterior: Posterior) -> tuple[Posterior, tuple[Pattern, ...]]:
    """Add the term that explains most of each source, if it explains much.

    The terms' coefficients follow the constants of the posterior that is returned.
    """
    model, linear, sources = posterior.model, posterior.linear, posterior.model.sources
    size, count = len(sources.slip), len(model.free)
    states = np.roll(linear.point.states, 1, axis=0)
    found: list[Pattern] = []
    for source in (*sources.disturbances, *sources.slip):
        if not posterior.model.sigmas[source]:
            continue
        terms = np.hstack([states, np.sign(states)])
        gains = term_gains(posterior, _effect(model, linear, source), terms)
        gains *= [_swings(term) >= _REVERSALS for term in terms.T]  # or it may be a coincidence
        if gains.max() > EVIDENT / 2:
            pattern = Pattern(int(source), int(gains.argmax() % size), bool(gains.argmax() >= size))
            start = replace(model, sigmas=posterior.model.sigmas, memories=posterior.model.memories)
            trial = likeliest(_extended(start, linear, [*found, pattern]))
            shrinks = _SHRINKS * trial.model.sigmas[source] < start.sigmas[source]
            if shrinks and trial.deviance < posterior.deviance - EVIDENT:
                posterior, found = trial, [*found, pattern]
    others = sorted(set(sources.disturbances.tolist()) - {each.source for each in found})
    if sticking := [it for source in others for it in _stiction(model, linear, source)]:
        moving = np.all([_is_moving(linear, each.state) for each in sticking], axis=0)
        linked = linear.track.linked & moving & np.roll(moving, 1)
        if linked.sum() < len(linked) / 10:
            return posterior, (*_sized(found, posterior), *sticking)
        linear, found = (
            replace(linear, track=replace(linear.track, linked=linked)),
            found + sticking,
        )
        posterior = likeliest(_extended(model, linear, found))
    for _ in range(2 if found else 0):  # the parameters have moved, and the instants of each sign
        s = posterior.responses @ np.append(1, posterior.change)
        point = moved(
            posterior.model,
            posterior.linear.point,
            posterior.equations.signals,
            s,
            posterior.change,
        )
        for pattern, coefficient in zip(found, point.constants[count:], strict=True):
            if pattern.source in sources.disturbances:
                term = np.roll(coefficient * _term(linear, pattern), -1)
                point.deviations[:, pattern.source - sources.signals[0]] += term
        linear = model.linearise(linear.track, replace(point, constants=point.constants[:count]))
        model = replace(model, sigmas=posterior.model.sigmas, memories=posterior.model.memories)
        posterior = likeliest(_extended(model, linear, found))
    return posterior, _sized(found, posterior)


def _sized(patterns: Sequence[Pattern], posterior: Posterior) -> tuple[Pattern, ...]:
    values = posterior.constants[len(posterior.constants) - len(patterns) :].tolist()
    return tuple(replace(it, coefficient=value) for it, value in zip(patterns, values, strict=True))


def _swings(values: Array) -> int:
    """Count the passes from well below the mean to well above it, and back."""
    offsets = values - values.mean()
    return int(np.count_nonzero(np.diff(np.sign(offsets[np.abs(offsets) > offsets.std() / 3]))))


def _is_moving(linear: TrackLinearisation, state: int) -> Marks:
    speeds = linear.point.states[:, state]
    return np.asarray(np.abs(speeds) > speeds.std() / 5)


def _stiction(model: GaussianModel, linear: TrackLinearisation, source: int) -> Iterator[Pattern]:
    """Yield a pattern for a disturbance that opposes a state whenever that is well away from zero.

    Friction that sticks turns round slowly, at rest, so the term holds only in motion.
    """
    effects = _effect(model, linear, source).mean(axis=0) / model.scales.units[model.sources.slip]
    values = linear.point.deviations[:, source - model.sources.signals[0]]
    for state in np.flatnonzero(np.abs(effects) > np.abs(effects).max() / 2).tolist():
        moving = _is_moving(linear, state)
        signs, pushes = np.sign(linear.point.states[moving, state]), values[moving]
        if np.count_nonzero(np.diff(signs)) < _REVERSALS or not np.ptp(pushes):
            continue
        if np.corrcoef(signs, pushes)[0, 1] * np.sign(effects[state]) < -0.85:
            yield Pattern(source, int(state), True, float(np.polyfit(signs, pushes, 1)[0]))
            return


def _effect(model: GaussianModel, linear: TrackLinearisation, source: int) -> Array:
    """Return what a unit of a source does to the state at each node."""
    if source in model.sources.slip:
        return np.tile(1.0 * (model.sources.slip == source), (len(linear.track), 1))
    return linear.by_constants[:, :, source - model.sources.signals[0]]


def _term(linear: TrackLinearisation, pattern: Pattern) -> Array:
    """Return the term's value on the way to each node."""
    end = linear.point.states[:, pattern.state]
    start = np.roll(end, 1)
    if not pattern.is_sign:
        return start
    # The mean sign in a step is the truer, unless the disturbance itself keeps changing the sign.
    flips = np.mean(start * end < 0)
    return np.sign(start) if flips > 0.2 else np.nan_to_num((start + end) / (abs(start) + abs(end)))


def _extended(
    model: GaussianModel, linear: TrackLinearisation, patterns: Sequence[Pattern]
) -> Posterior:
    """Return the posterior with a further free constant for each pattern."""
    columns = [_effect(model, linear, it.source) * _term(linear, it)[:, None] for it in patterns]
    sizes = np.array([model.scales.units[it.source] / _term(linear, it).std() for it in patterns])
    none, point = 0 * sizes, linear.point
    model = replace(
        model,
        free=np.append(model.free, none == 0),
        lower=np.append(model.lower, none - np.inf),
        upper=np.append(model.upper, none + np.inf),
        means=np.append(model.means, none),
        doubts=np.append(model.doubts, 100 * sizes),
    )
    point = replace(point, constants=np.append(point.constants, none))
    slopes = np.dstack([linear.by_constants, *columns])
    return Posterior(model, replace(linear, point=point, by_constants=slopes))
