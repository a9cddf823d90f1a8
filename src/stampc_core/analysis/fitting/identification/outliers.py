"""Finds the few readings and steps whose residuals stand far above all the others."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from stampc_core.analysis.fitting.identification.posterior import GaussianModel, Posterior
from stampc_core.analysis.fitting.tracks.track import Track
from stampc_core.analysis.fitting.tracks.transitions import TrackLinearisation
from stampc_core.arrays import Array

NEARBY = 10  # nodes within which anomalies are one event
_ROUNDS, _PROBES = 8, 3
_MOST_JUMPS = 2
_LEAST_SCORE = 3.5  # standard deviations
_STANDS_OUT = 1.8  # times the largest score that is common


@dataclass(frozen=True, order=True)
class Anomaly:
    """A state's reading at a node, or with a `state` of -1 the link that leads to the node."""

    node: int
    state: int


def without(track: Track, anomalies: Iterable[Anomaly]) -> Track:
    """Return the track with those readings and links left out."""
    readings, linked = track.readings.copy(), track.linked.copy()
    for anomaly in anomalies:
        if anomaly.state < 0:
            linked[anomaly.node] = False
        else:
            readings[anomaly.node, anomaly.state] = np.nan
    return replace(track, readings=readings, linked=linked)


def screened(model: GaussianModel, linear: TrackLinearisation) -> tuple[Posterior, list[Anomaly]]:
    """Return the posterior without the anomalies, and those. At most one node in 200 has any."""
    anomalies: list[Anomaly] = []
    count, posterior = len(linear.track), Posterior(model, linear)
    most, measured = max(count // 200, min(count // 20, 4)), model.sources.measured
    for _ in range(_ROUNDS if most else 0):
        scores = _scores(posterior)
        starts = np.linspace(0, count, 4 * most, endpoint=False).astype(np.int64)
        ranked = np.sort(np.maximum.reduceat(scores, starts), axis=0)[::-1]
        # A sensor may glitch now and then. A jump that comes again and again is the plant's own.
        common = np.append(ranked[most, : len(measured)], ranked[_MOST_JUMPS, len(measured) :])
        is_high = scores > np.maximum(_STANDS_OUT * common, _LEAST_SCORE)
        scores[:, : len(measured)] *= 1.08  # where both would do, less is lost with a reading
        peaks, kinds, before = scores.max(axis=1), scores.argmax(axis=1), len(anomalies)
        is_peak = peaks == maximum_filter1d(peaks, 2 * NEARBY + 1)
        nodes = np.flatnonzero(is_peak & is_high[np.arange(count), kinds])
        # A large outlier raises the scores far around it, so much smaller ones wait a round.
        nodes = nodes[peaks[nodes] > peaks[nodes].max(initial=0) / 3]
        for node in nodes[np.argsort(-peaks[nodes])]:
            state = int(measured[kinds[node]]) if kinds[node] < len(measured) else -1
            if len(events([*anomalies, Anomaly(int(node), state)])) <= most:
                anomalies.append(Anomaly(int(node), state))
        if len(anomalies) == before:
            break
        posterior = Posterior(model, replace(linear, track=without(linear.track, anomalies)))
    return posterior, anomalies


def events(anomalies: Iterable[Anomaly]) -> list[list[Anomaly]]:
    """Group the anomalies that lie near each other."""
    groups: list[list[Anomaly]] = []
    for anomaly in sorted(anomalies):
        if not groups or anomaly.node - groups[-1][-1].node > NEARBY:
            groups.append([])
        groups[-1].append(anomaly)
    return groups


def _scores(posterior: Posterior) -> Array:
    """Return each node's evidence for a wrong reading, a jump of a state or a disturbance's kick.

    That is the multiplier of the equation, over the spread that it has in simulated data.
    """
    model, deviations = posterior.model, np.sqrt(posterior.variances)[..., None]
    used, size = posterior.equations.chain.used[..., None], len(model.sources.slip)
    noise = np.random.default_rng(0).standard_normal((*used.shape[:2], _PROBES))
    simulated, _ = posterior.factors.solve(noise * deviations * used)
    multipliers = np.concatenate([posterior.residuals[..., None] / deviations, simulated], axis=2)
    pushes = posterior.linear.by_constants[:, :, model.transitions.disturbances]
    links, readings = multipliers[:, :size], multipliers[:, -len(model.sources.measured) :]
    kinds = np.concatenate([readings, links, pushes.transpose(0, 2, 1) @ links], axis=1)
    spread = np.sqrt((kinds[..., 1:] ** 2).sum(axis=(0, 2)))
    counts = np.count_nonzero(kinds[..., 1:], axis=(0, 2))
    return np.asarray(np.nan_to_num(np.abs(kinds[..., 0]) * np.sqrt(counts) / (spread + 1e-300)))
