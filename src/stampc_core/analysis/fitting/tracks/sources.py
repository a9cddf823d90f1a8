"""What may make a log differ from the model's prediction, as the rows of a chain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.analysis.fitting.tracks.chain import Chain
from stampc_core.analysis.fitting.tracks.track import Indices
from stampc_core.analysis.fitting.tracks.transitions import TrackLinearisation
from stampc_core.arrays import Array, Marks
from stampc_core.problem.problem import Problem, is_measured, noise_bounds, ranges


class ErrorSources:
    """The places of the sources of error in one vector.

    Attributes:
        noise: Of each state's sensor.
        offset: Of a reading from its stamp, in seconds.
        slip: Of each state from its equation, in a step. No problem file allows for any.
        parameters, disturbances, lag: The deviations of the signals from their constants.
        signals: Those three together.
        rates: The change of each parameter in a step.
        declared: The problem's bound on each noise, and half the range of each disturbance.
        constant: Those of `parameters` that the problem says never change.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.measured = problem, np.flatnonzero(is_measured(problem))
        states, parameters = len(problem.states), len(problem.parameters)
        sizes = states, 1, states, parameters, len(problem.disturbances), 1, parameters
        self.count = sum(sizes)
        parts = np.split(np.arange(self.count), np.cumsum(sizes)[:-1])
        self.noise, (self.offset,), self.slip, self.parameters = parts[:4]
        self.disturbances, (self.lag,), self.rates = parts[4:]
        self.signals = np.concatenate(parts[3:6])
        is_constant = [each.rate == 0 and problem.drift is None for each in problem.parameters]
        self.declared = np.zeros(self.count)
        self.declared[self.noise] = noise_bounds(problem)
        self.declared[self.disturbances] = np.diff(ranges(problem.disturbances), axis=0)[0] / 2
        self.constant = self.parameters[np.array(is_constant, dtype=bool)]

    def signal(self, sources: Indices) -> Indices:
        """Return the place among the signals of sources that are signals or rates."""
        return np.asarray(sources - np.where(sources > self.lag, self.lag + 1, self.signals[0]))


@dataclass(frozen=True, eq=False)
class SourceScales:
    """Sizes that a log gives, so that nothing in a fit depends on the units.

    Attributes:
        units: For each source, a size with which it would show plainly in one step.
        floors: For each state, the error that counts as rounding.
    """

    units: Array
    floors: Array


@dataclass(frozen=True, eq=False)
class Equations:
    """A chain whose rows are the links, then one for each of `signals`, then the readings.

    Its unknowns are the change of the state, and the deviations. The shared ones are the changes
    of the free constants.

    Attributes:
        signals: The source of each row of a signal.
        weights: (nodes, rows, sources), how much of each source is in each residual.
        floors: For each row, the error that counts as rounding.
    """

    chain: Chain
    signals: Indices
    weights: Array
    floors: Array


def equations(
    sources: ErrorSources,
    scales: SourceScales,
    linear: TrackLinearisation,
    free: Marks,
    signals: Indices,
    carried: Array,
) -> Equations:
    """Write a linearisation as a chain.

    Args:
        signals: The deviations that may be other than zero, and then any of their rates.
        carried: (nodes, signals), the share of the deviation before that each such row subtracts.
    """
    track, point, measured = linear.track, linear.point, sources.measured
    count, size = point.states.shape
    present = signals[signals <= sources.lag]
    moving = sources.signal(present)
    own = size + np.searchsorted(moving, sources.signal(signals))
    own = np.concatenate([np.arange(size), own, measured])
    middle, last = size + np.arange(len(signals)), size + len(signals) + np.arange(len(measured))
    link, is_read = track.linked[:, None], ~np.isnan(track.readings[:, measured])

    used = np.hstack([link.repeat(size, axis=1), link | (signals <= sources.lag), is_read])
    before = np.zeros((count, len(own), size + len(moving)))
    before[:, :size, :size] = -linear.by_state * link[..., None]
    before[:, :size, size:] = -linear.by_constants[:, :, moving] * link[..., None]
    before[:, middle, own[middle]] = -carried * link
    shared = np.zeros((count, len(own), int(free.sum())))
    shared[:, :size] = -linear.by_constants[:, :, free] * link[..., None]
    offsets, slopes = np.zeros((count, len(own))), linear.by_constants[:, :, : len(sources.signals)]
    deviated = np.einsum("kis,ks->ki", slopes, np.roll(point.deviations, 1, axis=0))
    offsets[:, :size] = (linear.defects + deviated) * link
    offsets[:, last] = np.nan_to_num((point.states - track.readings)[:, measured])

    spans = np.where(track.linked, np.diff(track.times, prepend=-np.inf), np.inf)
    steps = track.linked * np.minimum(spans / sources.problem.period, 2)
    speeds = np.abs(np.diff(point.states[:, measured], axis=0, prepend=0)) / spans[:, None]
    weights = np.zeros((count, len(own), sources.count))
    weights[:, np.arange(size), sources.slip] = np.sqrt(steps)[:, None]
    weights[:, middle, signals] = np.where(signals <= sources.lag, 1, steps[:, None])
    weights[:, last, sources.noise[measured]] = is_read
    weights[:, last, sources.offset] = is_read * np.maximum(speeds, np.roll(speeds, -1, axis=0))
    units = scales.units[np.concatenate([sources.slip, present])]
    floors = np.concatenate([scales.floors, 1e-9 * units[own[middle]], scales.floors[measured]])
    chain = Chain(own, used.astype(np.float64), before, shared, offsets, units)
    return Equations(chain, signals, weights, floors)
