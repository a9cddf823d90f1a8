"""The likeliest explanation of a track, if the sources of error were Gaussian.

This only leads to the bounds. It tells noise from disturbances, and where to linearise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.chain import ChainFactors
from stampc_core.analysis.fitting.sources import Equations, Sources, SourceScales, equations
from stampc_core.analysis.fitting.track import Marks, Track
from stampc_core.analysis.fitting.transitions import (
    Explanation,
    TrackLinearisation,
    Transitions,
)
from stampc_core.arrays import Array
from stampc_core.numerics.least_squares import bounded_least_squares


@dataclass(frozen=True, eq=False)
class GaussianModel:
    """A plant with a normal distribution for each source of error, and for each constant.

    Attributes:
        sigmas: The standard deviation of each source. With zero it is absent.
        memories: For each source that is a signal, the seconds in which it forgets its value.
        free: The constants that are estimated, each between `lower` and `upper`.
        means, doubts: The mean and the standard deviation of each constant, before any data.
    """

    transitions: Transitions
    sources: Sources
    scales: SourceScales
    sigmas: Array
    memories: Array
    free: Marks
    lower: Array
    upper: Array
    means: Array
    doubts: Array

    def setting(self, places: object, **values: object) -> GaussianModel:
        """Return the model with some entries of the named arrays changed."""
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, array in arrays.items():
            array[places] = values[name]
        return replace(self, **arrays)

    def linearise(self, track: Track, point: Explanation) -> TrackLinearisation:
        """Linearise the plant, also in the lags if any is estimated."""
        timed = bool(self.free[self.transitions.lag :].any() or self.sigmas[self.sources.lag])
        return self.transitions.linearise(track, point, timed)

    def rows(self, linear: TrackLinearisation) -> tuple[Equations, Array]:
        """Return the equations, and the variance of each."""
        signals = self.sources.signals[self.sigmas[self.sources.signals] > 0]
        spans = np.where(linear.track.linked, np.diff(linear.track.times, prepend=0), np.inf)
        carried = np.exp(-spans[:, None] / self.memories[signals])
        found = equations(self.sources, self.scales, linear, self.free, signals, carried)
        size = len(self.sources.slip)
        found.weights[:, size + np.arange(len(signals)), signals] = np.sqrt(1 - carried**2)
        return found, found.weights**2 @ self.sigmas**2 + found.floors**2


class Posterior:
    """The least-squares problem of a linearisation, solved.

    Attributes:
        whitened: (nodes, rows, 1 + free constants). For a change g of those, the best residuals
            are this times (1, g), in standard deviations.
        responses: Likewise the chain's own unknowns.
        root: A triangular matrix with the same products of columns as `whitened`.
        change: The best g.
        residuals: The best residuals, in standard deviations.
        deviance: -2 log likelihood, but for a constant.
    """

    def __init__(self, model: GaussianModel, linear: TrackLinearisation) -> None:
        self.model, self.linear = model, linear
        self.equations, self.variances = model.rows(linear)
        chain = self.equations.chain
        self.factors = ChainFactors(chain, self.variances)
        columns = np.concatenate([chain.offsets[..., None], chain.shared], axis=2)
        multipliers, self.responses = self.factors.solve(columns)
        self.whitened = multipliers * np.sqrt(self.variances)[..., None]
        flat = np.nan_to_num(self.whitened.reshape(-1, columns.shape[2]), nan=1e100)
        self.root = np.linalg.qr(flat, mode="r")
        self.change, misfit = best_change(model, linear.point.constants, self.root)
        self.residuals = self.whitened @ np.append(1, self.change)
        self.deviance = self.factors.log_determinant + misfit


def _with_prior(model: GaussianModel, constants: Array, root: Array) -> Array:
    doubts = model.doubts[model.free]
    prior = np.column_stack([(constants - model.means)[model.free] / doubts, np.diag(1 / doubts)])
    return np.vstack([root, prior])


def best_change(model: GaussianModel, constants: Array, root: Array) -> tuple[Array, float]:
    """Return the best change of the free constants within their box, and the sum of squares."""
    rows = _with_prior(model, constants, root)
    lower, upper = ((side - constants)[model.free] for side in (model.lower, model.upper))
    change, sizes = np.clip(0, lower, upper), np.linalg.norm(rows[:, 1:], axis=0)
    if len(change):
        wanted, box = -rows @ np.append(1, change), sizes * ([lower, upper] - change)
        change = change + bounded_least_squares(rows[:, 1:] / sizes, wanted, *box) / sizes
    return change, float(np.sum((rows @ np.append(1, change)) ** 2))


def standard_errors(model: GaussianModel, constants: Array, root: Array) -> Array:
    """Return the standard error of each constant: zero for one that is not free."""
    rows, errors = _with_prior(model, constants, root)[:, 1:], np.zeros(len(constants))
    sizes = np.linalg.norm(rows, axis=0)
    if len(sizes):
        errors[model.free] = np.linalg.norm(np.linalg.pinv(rows / sizes), axis=1) / sizes
    return errors


def moved(
    model: GaussianModel, point: Explanation, signals: np.ndarray, s: Array, change: Array
) -> Explanation:
    """Return the explanation that a chain's unknowns stand for."""
    size, sources = point.states.shape[1], model.sources
    deviations, constants = np.zeros_like(point.deviations), point.constants.copy()
    deviations[:, sources.signal(signals[signals <= sources.lag])] = s[:, size:]
    constants[model.free] += change
    return Explanation(point.states + s[:, :size], deviations, constants)
