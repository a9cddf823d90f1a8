"""Finds a residual that follows a state or its sign: a term that the model lacks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stampc_core.analysis.fitting.posterior import Posterior
from stampc_core.analysis.fitting.start import EVIDENT

_LEAST_SHARE = 0.15  # of the source's own sum of squares


@dataclass(frozen=True)
class Pattern:
    """A disturbance or a slip has a part `coefficient * state`, or `coefficient * sign(state)`."""

    source: int
    state: int
    is_sign: bool
    coefficient: float


def patterns(posterior: Posterior) -> Iterator[Pattern]:
    """Yield the term that explains most of each source, if it explains much.

    The constants are fitted again with each term, since they have taken up what they could of it.
    """
    model, linear = posterior.model, posterior.linear
    sources, size = model.sources, len(model.sources.slip)
    states = np.roll(linear.point.states, 1, axis=0)
    terms = np.hstack([np.ones((len(states), 1)), states, np.sign(states)])
    terms *= linear.track.linked[:, None]
    for source in np.concatenate([sources.disturbances, sources.slip]):
        if not model.sigmas[source]:
            continue
        if source in sources.slip:
            effect = np.equal(sources.slip, source)[None] * np.ones((len(states), 1))
        else:
            effect = linear.by_constants[:, :, sources.signal(source)]
        columns = np.zeros((*posterior.residuals.shape, terms.shape[1]))
        columns[:, :size] = -effect[:, :, None] * terms[:, None]
        whitened = posterior.factors.solve(columns)[0] * np.sqrt(posterior.variances)[..., None]
        whitened = np.concatenate([posterior.whitened[..., 1:], whitened], axis=2)
        known, tried = np.split(whitened.reshape(-1, whitened.shape[2]), [-2 * size], axis=1)
        basis, _ = np.linalg.qr(known)
        fresh = tried - basis @ (basis.T @ tried)
        squares, products = (fresh**2).sum(axis=0), posterior.residuals.ravel() @ fresh
        is_new = squares > 1e-6 * (tried**2).sum(axis=0)
        gains = np.divide(products**2, squares, np.zeros(2 * size), where=is_new)
        own = np.sum(posterior.residuals[posterior.equations.weights[:, :, source] > 0] ** 2)
        if gains[best := int(gains.argmax())] > max(EVIDENT, _LEAST_SHARE * own):
            coefficient = float(-products[best] / squares[best])
            yield Pattern(int(source), best % size, best >= size, coefficient)
