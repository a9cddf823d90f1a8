"""Tests whether a term that the model lacks would explain much of what is left."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.identification.posterior import EVIDENT, Posterior, block_sums
from stampc_core.arrays import Array

_WAVES = 4  # half periods over a track, at most, in a test for drift


def term_gains(posterior: Posterior, effect: Array, terms: Array) -> Array:
    """Return the fall of the deviance from each `effect * term` alone, beyond a constant's."""
    terms = np.column_stack([np.ones(len(terms)), terms])
    columns = _fresh_columns(posterior, effect, terms, known=1)
    return np.array([_gain(posterior, columns[..., [it]]) for it in range(columns.shape[2])])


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
    effect = linear.by_constants[..., parameter]
    return _gain(posterior, _fresh_columns(posterior, effect, waves))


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


def _gain(posterior: Posterior, columns: Array) -> float:
    """Return the fall of the deviance with some further columns.

    A real residual is often largest just where a column is. So the fall counts for no more than
    Wald's statistic with the scatter that the blocks of nodes show.
    """
    flat = columns.reshape(posterior.residuals.size, -1)
    coefficients = -np.linalg.lstsq(flat, posterior.residuals.ravel(), rcond=None)[0]
    left, score = posterior.residuals + columns @ coefficients, posterior.residuals.ravel() @ flat
    scores = block_sums(np.einsum("krc,kr->kc", columns, left))
    robust = score @ np.linalg.pinv(scores.T @ scores) @ score
    return float(min(-score @ coefficients, robust))
