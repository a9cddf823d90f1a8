"""Gauss-Newton steps on the states and the constants together: least squares by multiple shooting.

A long track is taken in chunks, which share only the constants.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.identification.outliers import Anomaly, screened
from stampc_core.analysis.fitting.identification.posterior import (
    GaussianModel,
    Posterior,
    best_change,
    moved,
    standard_errors,
)
from stampc_core.analysis.fitting.tracks.track import Track, chunks
from stampc_core.analysis.fitting.tracks.transitions import Explanation
from stampc_core.arrays import Array

CHUNK = 3000  # nodes


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The result of a step.

    Attributes:
        errors: The standard error of each constant.
        anomalies: What was left out.
        leverage: (nodes, free constants), how much each node tells of each.
        is_settled: Whether the step moved next to nothing.
    """

    point: Explanation
    errors: Array
    anomalies: list[Anomaly]
    leverage: Array
    is_settled: bool


def smoothed(
    model: GaussianModel, track: Track, point: Explanation, screens: bool, most: int = 8
) -> Smoothed:
    """Take steps until they settle. With `screens`, each step leaves out the outliers."""
    for _ in range(most):
        result = step(model, track, point, screens)
        point = result.point
        if result.is_settled:
            break
    return result


def step(model: GaussianModel, track: Track, point: Explanation, screens: bool) -> Smoothed:
    """Take one step."""
    parts, roots, scores, anomalies = [], [], [], set()
    leverage = np.zeros((len(track), int(model.free.sum())))
    for rows in chunks(len(track), CHUNK, overlap=1):
        linear = model.linearise(track.rows(rows), point.rows(rows))
        posterior, found = screened(model, linear) if screens else (Posterior(model, linear), [])
        anomalies |= {replace(each, node=int(rows[each.node])) for each in found}
        parts.append((rows, posterior.responses))
        roots.append(posterior.root)
        scores.append(posterior.scores)
        leverage[rows] = (posterior.whitened[..., 1:] ** 2).sum(axis=1)
    root, constants = np.vstack(roots), point.constants
    change, _ = best_change(trusted(model, constants), constants, root)
    s = np.zeros((len(track), posterior.responses.shape[1]))
    for rows, responses in parts:
        s[rows] = np.nan_to_num(responses @ np.append(1, change))
    errors = standard_errors(model, constants, root, np.vstack(scores))
    following = moved(model, point, posterior.equations.signals, s, change)
    units = model.scales.units[model.sources.slip]
    moves = np.sqrt(np.mean((following.states - point.states) ** 2, axis=0))
    is_settled = (np.abs(change) <= 0.3 * errors[model.free]).all() and (moves < units / 50).all()
    return Smoothed(following, errors, sorted(anomalies), leverage, bool(is_settled))


def trusted(model: GaussianModel, constants: Array) -> GaussianModel:
    """Narrow the constants' box to where a linearisation at them can be believed.

    A parameter whose range leaves out zero, such as a mass, may at most be halved or doubled.
    """
    has_sign = model.lower * model.upper > 0
    lower, upper = np.sort([constants / 2, constants * 2], axis=0)
    lower, upper = np.where(has_sign, lower, -np.inf), np.where(has_sign, upper, np.inf)
    lags, period = slice(model.transitions.lag, None), model.sources.problem.period
    lower[lags], upper[lags] = constants[lags] - period / 2, constants[lags] + period / 2
    box = model.lower, model.upper
    return replace(model, lower=lower.clip(*box), upper=upper.clip(*box))
