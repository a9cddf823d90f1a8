"""Tests whether a term that the model lacks would explain much of what is left."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.identification.posterior import EVIDENT, Posterior, block_sums
from stampc_core.arrays import Array

_LEAST_SHARE = 0.15  # of a source's own sum of squares, that a pattern explains
_WAVES = 4  # half periods over a track, at most, in a test for drift


@dataclass(frozen=True, eq=False)
class Pattern:
    """A disturbance or a slip has a part `coefficient * state`, or `coefficient * sign(state)`.

    Attributes:
        constants: The best ones for a model that has this term.
    """

    source: int
    state: int
    is_sign: bool
    coefficient: float
    constants: Array


def patterns(posterior: Posterior) -> Iterator[Pattern]:
    """Yield the term that explains most of each source, if it explains much."""
    model, linear = posterior.model, posterior.linear
    sources, size = model.sources, len(model.sources.slip)
    states = np.roll(linear.point.states, 1, axis=0)
    terms = np.hstack([np.ones((len(states), 1)), states, np.sign(states)])
    for source in np.concatenate([sources.disturbances, sources.slip]):
        if not model.sigmas[source]:
            continue
        if source in sources.slip:
            effect = np.tile(1.0 * (sources.slip == source), (len(states), 1))
            values = linear.defects[:, source - sources.slip[0]]
        else:
            effect = linear.by_constants[:, :, sources.signal(source)]
            values = np.roll(linear.point.deviations[:, sources.signal(source)], 1)
        columns = _fresh_columns(posterior, effect, terms, known=1)
        tests = [_test(posterior, columns[..., [index]]) for index in range(2 * size)]
        best = max(range(2 * size), key=lambda index: tests[index][0])
        gain, (coefficient,) = tests[best]
        term = coefficient * terms[:, 1 + best]
        own = np.sum(posterior.residuals[posterior.equations.weights[:, :, source] > 0] ** 2)
        # A memory follows a slow term at little cost, so such a term shows in the variance.
        is_most = gain > EVIDENT / 2 and np.var(values - term) < np.var(values) / 2
        if is_most or gain > max(EVIDENT, _LEAST_SHARE * own):
            mended = replace(linear, defects=linear.defects - effect * term[:, None])
            constants = Posterior(model, mended).constants
            yield Pattern(int(source), best % size, best >= size, float(coefficient), constants)


def reversed_inputs(posterior: Posterior) -> Iterator[int]:
    """Yield the inputs that explain the track far better with the other sign, and no lag."""
    model, track, point = posterior.model, posterior.linear.track, posterior.linear.point
    constants = point.constants.copy()
    constants[model.transitions.own_lags] = 0
    for index, series in enumerate(track.commands):
        commands = list(track.commands)
        commands[index] = replace(series, values=-series.values)
        other = replace(track, commands=tuple(commands))
        linear = model.linearise(other, replace(point, constants=constants))
        if linear.track.linked.sum() == track.linked.sum():
            gain = posterior.deviance - Posterior(model, linear).deviance
            if gain > max(EVIDENT, len(track) / 3):
                yield index


def drift_gain(posterior: Posterior, parameter: int) -> float:
    """Return the fall of the deviance from letting a parameter move slowly along the track."""
    linear = posterior.linear
    waves = np.cos(np.outer(np.linspace(0, np.pi, len(linear.track)), 1 + np.arange(_WAVES)))
    return _test(posterior, _fresh_columns(posterior, linear.by_constants[..., parameter], waves))[
        0
    ]


def _fresh_columns(posterior: Posterior, effect: Array, terms: Array, known: int = 0) -> Array:
    """Whiten each `effect * term`, less what the constants and the first `known` terms can do."""
    columns = np.zeros((*posterior.residuals.shape, terms.shape[1]))
    effect = effect * posterior.linear.track.linked[:, None]
    columns[:, : effect.shape[1]] = -effect[:, :, None] * terms[:, None]
    columns = posterior.factors.solve(columns)[0] * np.sqrt(posterior.variances)[..., None]
    others = np.concatenate([posterior.whitened[..., 1:], columns[..., :known]], axis=2)
    tried = columns[..., known:].reshape(posterior.residuals.size, -1)
    basis, _ = np.linalg.qr(others.reshape(len(tried), -1))
    fresh = tried - basis @ (basis.T @ tried)
    fresh *= (fresh**2).sum(axis=0) > 1e-6 * (tried**2).sum(axis=0)
    return np.asarray(fresh.reshape(*posterior.residuals.shape, -1))


def _test(posterior: Posterior, columns: Array) -> tuple[float, Array]:
    """Return the fall of the deviance with some further columns, and their coefficients.

    A real residual is often largest just where a column is. So the fall counts for no more than
    Wald's statistic with the scatter that the blocks of nodes show.
    """
    flat = columns.reshape(posterior.residuals.size, -1)
    coefficients = -np.linalg.lstsq(flat, posterior.residuals.ravel(), rcond=None)[0]
    left, score = posterior.residuals + columns @ coefficients, posterior.residuals.ravel() @ flat
    scores = block_sums(np.einsum("krc,kr->kc", columns, left))
    robust = score @ np.linalg.pinv(scores.T @ scores) @ score
    return float(min(-score @ coefficients, robust)), coefficients
