"""How far each parameter may be from its estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.conformance.programs import furthest_constant
from stampc_core.analysis.fitting.identification.posterior import GaussianModel
from stampc_core.analysis.fitting.identification.selection import Selection
from stampc_core.analysis.fitting.identification.smoothing import Smoothed
from stampc_core.analysis.fitting.tracks.transitions import Explanation, TrackLinearisation
from stampc_core.arrays import Array, Marks
from stampc_core.problem.problem import ranges

# In standard errors. The most are those of one chunk: more data do not shrink a model's bias.
_LEAST_REACH, _MOST_REACH, _OTHER_REACH = 4.0, 5.0, 2.0
_SIDES = np.array([-1, 1])


def mended_estimate(estimate: Smoothed, selection: Selection) -> Smoothed:
    """Take the parameters from a model that has the terms which the problem's lacks."""
    mended, places = selection.mended, selection.best.model.transitions.parameters
    constants, errors = estimate.point.constants.copy(), estimate.errors.copy()
    # A term that leaves a third of its source unexplained may leave as much bias as it takes away.
    sources = [pattern.source for pattern in selection.patterns]
    left = np.max(mended.model.sigmas[sources] / selection.best.model.sigmas[sources])
    shift = mended.constants[places] - constants[places]
    errors[places] = mended.errors[places] + min(3 * left, 1) * np.abs(shift) / _LEAST_REACH
    constants[places] += shift
    return replace(estimate, point=replace(estimate.point, constants=constants), errors=errors)


def constant_ranges(
    selection: Selection, linear: TrackLinearisation, estimate: Smoothed, bounds: Array
) -> Array:
    """Return where the bounds allow each parameter's constant, as far as that is at all likely.

    Bounds alone allow whatever a worst disturbance could undo at every step, which in a gentle log
    is much. What is likely is judged also with white disturbances, since a plant that is not its
    model gives other values at other frequencies.
    """
    model, white, best = selection.best.model, selection.white, estimate.point.constants
    places, count = model.transitions.parameters, len(best)
    likely = np.maximum(
        _MOST_REACH * selection.mended.errors[:count],
        np.outer(_SIDES, white.constants[:count] - best) + _OTHER_REACH * white.errors[:count],
    )
    needed = np.maximum(
        np.outer(_SIDES, linear.point.constants - best), _LEAST_REACH * estimate.errors
    )
    ends = np.array([model.lower, model.upper])
    for place in np.flatnonzero(model.free[places]).tolist():
        allowed = [furthest_constant(model, linear, bounds, place, side) for side in _SIDES]
        if not bounds[model.sources.parameters[place]]:  # the mean of a drift has a large error
            reach = np.minimum(_SIDES * (allowed - best[place]), likely[:, place])
            allowed = best[place] + _SIDES * np.maximum(reach, needed[:, place])
        ends[:, place] = np.clip(allowed, *ends[:, place])
    return ends[:, places]


def beyond_range(model: GaussianModel, point: Explanation) -> Marks:
    """Mark the parameters that are below their declared range, and those above, (2, parameters)."""
    places = model.transitions.parameters
    values = point.constants[places] + point.deviations[:, places]
    lower, upper = ranges(model.sources.problem.parameters)
    doubt = np.ptp(values, axis=0) / 10 + 1e-9 * (upper - lower)
    return np.array([values.min(axis=0) < lower - doubt, values.max(axis=0) > upper + doubt])


def written_ranges(
    model: GaussianModel, point: Explanation, amplitudes: Array, margin: float, beyond: Marks
) -> Array:
    """Widen the constants' box by any drift, and keep to the declared range unless `beyond` it."""
    places = model.transitions.parameters
    path, room = point.constants[places] + point.deviations[:, places], margin * amplitudes
    lower = np.minimum(model.lower[places] - amplitudes, path.min(axis=0) - room)
    upper = np.maximum(model.upper[places] + amplitudes, path.max(axis=0) + room)
    least, most = ranges(model.sources.problem.parameters)
    return np.where(beyond, [lower, upper], [np.maximum(lower, least), np.minimum(upper, most)])
