"""Slopes for a model that is flat about its target, as a thruster is in its dead band.

No feedback can be designed for a slope of zero, and no step along it leaves the flat part. So the
solver takes the chord across the variable's range. The proof still encloses the model itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.steady import nominal_uncertainty

_FLAT = 1e-6  # of the chord's slope
_SHALLOW = 0.5  # of the chord's slope, below which the chord's is used along a path
_SHARES = np.geomspace(1 / 64, 1, 13)  # of a size, at which the model is compared with the chord


@dataclass(frozen=True, eq=False)
class DeadZone:
    """The entries of [A, B] that are zero at a target, but not a little way off.

    Attributes:
        chords: Their slopes across a size either way, with zeros for all other entries.
        departures: How far each next state may lie from those chords.
    """

    chords: Matrix
    departures: Vector

    def filled(self, slopes: Array) -> Array:
        """Return one or several [A, B], with the chord's slope wherever they are too flat."""
        return np.where(slopes * self.chords < _SHALLOW * self.chords**2, self.chords, slopes)


def dead_zone(
    model: Problem, point: Array, slope: Array, sizes: Array, columns: np.ndarray
) -> DeadZone | None:
    """Look for a dead zone about an (x, u) in the marked variables, given [A, B] there."""
    states, chords = len(slope), np.zeros_like(slope)
    departures, (lower, upper) = np.zeros(states), ranges(model.states + model.inputs)
    shares = np.concatenate([-_SHARES[::-1], [0], _SHARES])
    following = model.dynamics.map(len(shares))
    uncertain = [np.tile(each[:, None], len(shares)) for each in nominal_uncertainty(model)]
    for j in np.flatnonzero(columns):
        points = np.tile(point[:, None], len(shares))
        points[j] = np.clip(point[j] + shares * sizes[j], lower[j], upper[j])
        values, moves = (
            following(*np.split(points, [states]), *uncertain).full(),
            points[j] - point[j],
        )
        chord = (values[:, -1] - values[:, 0]) / (moves[-1] - moves[0])
        is_flat = np.isfinite(values).all(axis=1) & (np.abs(slope[:, j]) < _FLAT * np.abs(chord))
        is_flat &= np.abs(chord) * sizes[j] > _FLAT * sizes[:states]
        chords[is_flat, j] = chord[is_flat]
        departures[is_flat] += np.ptp(values - chord[:, None] * moves, axis=1)[is_flat]
    return DeadZone(chords, departures) if chords.any() else None
