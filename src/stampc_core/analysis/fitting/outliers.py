"""Finds the few readings and steps whose residuals stand far above all the others."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.posterior import GaussianModel, Posterior
from stampc_core.analysis.fitting.track import Track
from stampc_core.analysis.fitting.transitions import TrackLinearisation
from stampc_core.arrays import Array

NEARBY = 10  # nodes within which suspects are one event
_ROUNDS, _PROBES = 8, 3
_LEAST_SCORE = 3.5  # standard deviations
_STANDS_OUT = 1.8  # times the largest score that is common


@dataclass(frozen=True, order=True)
class Suspect:
    """A state's reading at a node, or with a `state` of -1 the link that leads to the node."""

    node: int
    state: int


def without(track: Track, suspects: Iterable[Suspect]) -> Track:
    """Return the track with those readings and links left out."""
    readings, linked = track.readings.copy(), track.linked.copy()
    for suspect in suspects:
        if suspect.state < 0:
            linked[suspect.node] = False
        else:
            readings[suspect.node, suspect.state] = np.nan
    return replace(track, readings=readings, linked=linked)


def screened(model: GaussianModel, linear: TrackLinearisation) -> tuple[Posterior, list[Suspect]]:
    """Return the posterior without the suspects, and those. At most one node in 200 has any."""
    suspects: list[Suspect] = []
    count, posterior = len(linear.track), Posterior(model, linear)
    most, measured = max(count // 200, min(count // 20, 4)), model.sources.measured
    for _ in range(_ROUNDS if most else 0):
        scores = _scores(posterior)
        starts = np.linspace(0, count, 4 * most, endpoint=False).astype(np.int64)
        common = np.sort(np.maximum.reduceat(scores, starts), axis=0)[-most - 1]
        is_high = (scores > np.maximum(_STANDS_OUT * common, _LEAST_SCORE)).any(axis=1)
        scores[:, : len(measured)] *= 1.08  # where both would do, less is lost with a reading
        peaks, before = scores.max(axis=1), len(suspects)
        # A large outlier raises the scores around it, so much smaller ones wait for the next round.
        for node in np.argsort(-peaks):
            if not is_high.any() or peaks[node] < peaks[is_high].max() / 3:
                break
            near = [abs(each.node - node) <= NEARBY for each in suspects]
            is_new = not any(near[before:]) and (any(near) or len(events(suspects)) < most)
            if is_new and is_high[max(node - 1, 0) : node + 2].any():
                kind = scores[node].argmax()
                state = int(measured[kind]) if kind < len(measured) else -1
                suspects.append(Suspect(int(node), state))
        if len(suspects) == before:
            break
        posterior = Posterior(model, replace(linear, track=without(linear.track, suspects)))
    return posterior, suspects


def events(suspects: Iterable[Suspect]) -> list[list[Suspect]]:
    """Group the suspects that lie near each other."""
    groups: list[list[Suspect]] = []
    for suspect in sorted(suspects):
        if not groups or suspect.node - groups[-1][-1].node > NEARBY:
            groups.append([])
        groups[-1].append(suspect)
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
