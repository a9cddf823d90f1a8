"""The likeliest explanation of a track, if the sources of error were Gaussian.

This only leads to the bounds. It tells noise from disturbances, and where to linearise.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.fitting.tracks.chain import ChainFactors
from stampc_core.analysis.fitting.tracks.sources import (
    Equations,
    ErrorSources,
    SourceScales,
    equations,
)
from stampc_core.analysis.fitting.tracks.track import Track
from stampc_core.analysis.fitting.tracks.transitions import (
    Explanation,
    TrackLinearisation,
    Transitions,
)
from stampc_core.arrays import Array, Marks
from stampc_core.numerics.least_squares import bounded_least_squares

EVIDENT = 30.0
"""A fall of the deviance that chance all but never gives."""

UNIFORM = 3**0.5
"""The bound of a uniform distribution, in standard deviations."""

_BLOCKS, _SHORTEST_BLOCK = 50, 10  # of nodes whose residuals may be alike


@dataclass(frozen=True, eq=False)
class GaussianModel:
    """A plant with a normal distribution for each source of error, and for each constant.

    Attributes:
        sigmas: The standard deviation of each source. With zero it is absent.
        memories: For each source that is a signal, the seconds in which it forgets its value.
        free: The constants that are estimated, each between `lower` and `upper`.
        means, doubts: The mean and the standard deviation of each constant, before any data.
        least_slip: Of a state's move in a step. No model is truer, and its error of integration is
            not random. Trusted further, an equation would bend the parameters to fit that error.
    """

    transitions: Transitions
    sources: ErrorSources
    scales: SourceScales
    sigmas: Array
    memories: Array
    free: Marks
    lower: Array
    upper: Array
    means: Array
    doubts: Array
    least_slip: float = 3e-4

    def setting(self, places: object, **values: object) -> GaussianModel:
        """Return the model with some entries of the named arrays changed."""
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, array in arrays.items():
            array[places] = values[name]
        return replace(self, **arrays)

    def with_constants_fixed(self) -> GaussianModel:
        """Return the model with no constant left to vary."""
        return replace(self, free=np.zeros_like(self.free))

    def linearise(self, track: Track, point: Explanation) -> TrackLinearisation:
        """Return the tangent, but with the slopes in the parameters of an undisturbed plant.

        Those serve as instruments. With the true slopes, least squares would shrink a mass, so
        that a smaller disturbance does the same.
        """
        linear, transitions = self.tangent(track, point), self.transitions
        places, calm = transitions.parameters, point.deviations.copy()
        if self.free[places].any() and calm[:, transitions.disturbances].any():
            calm[:, transitions.disturbances] = 0
            other = transitions.linearise(linear.track, replace(point, deviations=calm), False)
            linear.by_constants[:, :, places] = other.by_constants[:, :, places]
        return linear

    def tangent(self, track: Track, point: Explanation) -> TrackLinearisation:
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
        variances = found.weights**2 @ self.sigmas**2 + found.floors**2
        variances[:, :size] += (self.least_slip * self.scales.units[self.sources.slip]) ** 2
        return found, variances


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
        self.root = np.asarray(np.linalg.qr(flat, mode="r"))
        self.change, misfit = best_change(model, linear.point.constants, self.root)
        self.residuals = self.whitened @ np.append(1, self.change)
        self.deviance = self.factors.log_determinant + misfit

    @property
    def constants(self) -> Array:
        """The best constants."""
        constants = self.linear.point.constants.copy()
        constants[self.model.free] += self.change
        return constants

    @property
    def errors(self) -> Array:
        """Their standard errors."""
        return standard_errors(self.model, self.linear.point.constants, self.root, self.scores)

    @property
    def scores(self) -> Array:
        """For each block of nodes, half the slope of its sum of squares in the free constants."""
        return block_sums(np.einsum("krc,kr->kc", self.whitened[..., 1:], self.residuals))


def block_sums(values: Array) -> Array:
    """Add up the rows of each block of nodes."""
    length = max(len(values) // _BLOCKS, _SHORTEST_BLOCK)
    return np.asarray(np.add.reduceat(values, np.arange(0, len(values), length)))


def _with_prior(model: GaussianModel, constants: Array, root: Array) -> Array:
    doubts = model.doubts[model.free]
    prior = np.column_stack([(constants - model.means)[model.free] / doubts, np.diag(1 / doubts)])
    return np.vstack([root, prior])


def best_change(model: GaussianModel, constants: Array, root: Array) -> tuple[Array, float]:
    """Return the best change of the free constants within their box, and the sum of squares."""
    rows = _with_prior(model, constants, root)
    lower, upper = ((side - constants)[model.free] for side in (model.lower, model.upper))
    change, sizes = np.clip(0, lower, upper), np.linalg.norm(rows[:, 1:], axis=0)
    if (loose := upper > lower).any():
        wanted, box = -rows @ np.append(1, change), (sizes * ([lower, upper] - change))[:, loose]
        matrix = (rows[:, 1:] / sizes)[:, loose]
        change[loose] += bounded_least_squares(matrix, wanted, *box) / sizes[loose]
    return change, float(np.sum((rows @ np.append(1, change)) ** 2))


def standard_errors(model: GaussianModel, constants: Array, root: Array, scores: Array) -> Array:
    """Return the standard error of each constant: zero for one that is not estimated.

    It is the larger of the model's own and the sandwich estimate, which trusts only the scores.
    """
    loose, errors = (model.upper > model.lower)[model.free], np.zeros(len(constants))
    rows = _with_prior(model, constants, root)[:, 1:][:, loose]
    if loose.any():
        sizes = np.linalg.norm(rows, axis=0)
        inverse = np.linalg.pinv(rows / sizes) / sizes[:, None]
        covariance = inverse @ inverse.T
        sandwich = np.sum((scores[:, loose] @ covariance) ** 2, axis=0)
        errors[np.flatnonzero(model.free)[loose]] = np.maximum(covariance.diagonal(), sandwich)
    return np.sqrt(errors)


def moved(
    model: GaussianModel, point: Explanation, signals: np.ndarray, s: Array, change: Array
) -> Explanation:
    """Return the explanation that a chain's unknowns stand for."""
    size, sources = point.states.shape[1], model.sources
    deviations, constants = np.zeros_like(point.deviations), point.constants.copy()
    deviations[:, sources.signal(signals[signals <= sources.lag])] = s[:, size:]
    constants[model.free] += change
    return Explanation(point.states + s[:, :size], deviations, constants)
