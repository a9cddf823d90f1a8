"""How large each source of error is, by maximum likelihood with the states integrated out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.identification.posterior import GaussianModel, Posterior
from stampc_core.analysis.fitting.tracks.chain import ChainFactors, inner
from stampc_core.analysis.fitting.tracks.track import Indices
from stampc_core.arrays import Array

_NUDGE = 0.01  # of a logarithm, for a slope
_LONGEST_STEP = 5.0, 1.5  # in the logarithm of a variance, and of a memory
_SETTLED = 0.3  # a fall of the deviance that is not worth another iteration
_PLAUSIBLE = 4.0  # a rise of the deviance that two standard errors make


def likeliest(
    posterior: Posterior, iterations: int = 25, thrift: float = 2.0, remembers: bool = True
) -> Posterior:
    """Vary the sigmas and memories of the sources that are present, by Newton's method.

    The Hessian is the average information, as in restricted maximum likelihood.

    Args:
        thrift: The cost of a unit of a variance's logarithm. It takes a source that the data do
            not call for to zero.
        remembers: Whether the memories vary too.
    """
    for _ in range(iterations):
        model, sources = posterior.model, posterior.model.sources
        present = np.flatnonzero(model.sigmas)
        lasting = np.intersect1d(present, sources.signals[: -1 if remembers else 0])
        if not len(present):
            break
        traces, squares, hessian = _derivatives(posterior, present, lasting)
        count = len(present)
        is_idle = (np.abs(traces) + squares)[:count] < 0.15 * thrift
        is_idle |= model.sigmas[present] < _rounding(model)[present]
        if is_idle.any():
            posterior = Posterior(model.setting(present[is_idle], sigmas=0), posterior.linear)
            continue
        gradient = traces - squares
        # In this form a variance that is off by orders gets there in a few steps.
        wanted, got = np.maximum([traces[:count] + thrift, squares[:count]], 1e-9)
        gradient[:count] = got * np.log(wanted / got)
        shortest, longest = memory_range(model, lasting, posterior.linear.track.times)
        room = np.log([shortest, longest] / model.memories[lasting])
        is_stuck = np.abs(np.where(gradient[count:] > 0, *room)) < 1e-6
        moving = np.flatnonzero(np.append(np.ones(count), ~is_stuck))
        reach = np.repeat(_LONGEST_STEP, [count, len(lasting)])
        damped = hessian + np.diag(np.abs(gradient) / reach + 1e-12)
        step = np.zeros(len(gradient))
        step[moving] = -np.linalg.solve(damped[np.ix_(moving, moving)], gradient[moving])
        step /= max(np.abs(step / reach).max(), 1)
        alone = np.append(-np.log(wanted / got).clip(-reach[0], reach[0]), 0 * room[0])
        fall = 0.0
        for trial in (step, step / 3, alone, step / 10):
            trial[count:] = trial[count:].clip(*room)
            found = Posterior(_scaled(model, present, lasting, trial), posterior.linear)
            fall = posterior.deviance - found.deviance - thrift * trial[:count].sum()
            if fall > 0:
                posterior = found
                break
        if not fall > _SETTLED:
            break
    return posterior


def memory_range(model: GaussianModel, sources: Indices, times: Array) -> tuple[Array, Array]:
    """Return the shortest and the longest memories.

    A parameter that is declared constant may only move slowly, lest it stand in for a disturbance.
    """
    problem, span = model.sources.problem, model.sources.problem.period * len(times)
    is_slow = np.isin(sources, model.sources.constant)
    return np.where(is_slow, span / 5, problem.period / 5), np.full(len(sources), span)


def _rounding(model: GaussianModel) -> Array:
    sources, floors = model.sources, 1e-8 * model.scales.units
    floors[sources.noise] = floors[sources.slip] = model.scales.floors
    return floors


def _scaled(model: GaussianModel, present: Indices, lasting: Indices, step: Array) -> GaussianModel:
    by_variance, by_memory = np.split(np.exp(step), [len(present)])
    model = model.setting(present, sigmas=model.sigmas[present] * np.sqrt(by_variance))
    return model.setting(lasting, memories=model.memories[lasting] * by_memory)


def _derivatives(
    posterior: Posterior, present: Indices, lasting: Indices
) -> tuple[Array, Array, Array]:
    """Return the rise of the determinant's term, the fall of the squares, and the Hessian."""
    model, chain, variances = posterior.model, posterior.equations.chain, posterior.variances
    multipliers = posterior.residuals / np.sqrt(variances)
    s, count = posterior.responses @ np.append(1, posterior.change), len(present) + len(lasting)
    traces, squares = np.zeros((2, count))
    offsets, forces = np.zeros((*multipliers.shape, count)), np.zeros((*s.shape, count))
    for index, step in enumerate(_NUDGE * np.eye(count)):
        if index < len(present):
            source, other = present[index], chain
            part = (posterior.equations.weights[:, :, source] * model.sigmas[source]) ** 2
            changed, shift = variances + _NUDGE * part, 0 * multipliers
        else:
            found, changed = _scaled(model, present, lasting, step).rows(posterior.linear)
            other, slope = found.chain, (found.chain.before - chain.before) / _NUDGE
            shift = np.einsum("krs,ks->kr", slope, np.roll(s, 1, axis=0))
            forces[:, :, index] = np.roll(np.einsum("krs,kr->ks", slope, multipliers), -1, axis=0)
        determinant = ChainFactors(other, changed).log_determinant
        traces[index] = (determinant - posterior.factors.log_determinant) / _NUDGE
        offsets[:, :, index] = shift - (changed - variances) / _NUDGE * multipliers
        squares[index] = -np.vdot(multipliers, offsets[:, :, index] + shift)
    working = posterior.factors.solve(offsets, forces)[0] * np.sqrt(variances)[..., None]
    return traces, squares, inner(working, working)


@dataclass(frozen=True, eq=False)
class SourceTrial:
    """What adding an absent source does, with all others left as they are.

    Attributes:
        best: The posterior with its likeliest sigma.
        gain: By how much that lowers the deviance.
        limit: The largest sigma that the data do not speak against.
    """

    best: Posterior
    gain: float
    limit: float


def try_source(posterior: Posterior, source: int) -> SourceTrial:
    """Try sigmas from a large one down, until they make no difference."""
    model = posterior.model
    trial, sigma = SourceTrial(posterior, 0.0, 0.0), model.scales.units[source]
    while sigma > _rounding(model)[source]:
        found = Posterior(model.setting(source, sigmas=sigma), posterior.linear)
        gain = posterior.deviance - found.deviance
        if gain > trial.gain:
            trial = replace(trial, best=found, gain=gain)
        if not trial.limit and gain > -_PLAUSIBLE:
            trial = replace(trial, limit=sigma)
        if trial.limit and (abs(gain) < _PLAUSIBLE or gain < trial.gain / 2):
            break
        sigma /= 2 if -gain < 30 else 5 if -gain < len(posterior.residuals) else 15
    return trial
