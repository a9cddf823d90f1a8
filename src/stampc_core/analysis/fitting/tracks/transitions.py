"""The model from each node of a track to the next, with its derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi
import numpy as np

from stampc_core.analysis.fitting.tracks.resampling import SAME_INSTANT
from stampc_core.analysis.fitting.tracks.track import Indices, Track, held
from stampc_core.arrays import Array, Marks
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.integrators import runge_kutta
from stampc_core.problem.problem import Problem
from stampc_core.problem.scales import sizes_of

_NUDGE = 1e-2  # of a period, by which a lag is changed to find its slope
_WILD = 1e3


@dataclass(frozen=True, eq=False)
class Explanation:
    """Values of all that a log leaves unknown.

    The signals are the parameters, the disturbances and the inputs' common lag. Each is a constant
    plus a deviation, which acts from its node to the next.

    Attributes:
        states: (nodes, states).
        deviations: (nodes, signals).
        constants: That of each signal, and then each input's own lag. Lags are in seconds.
    """

    states: Array
    deviations: Array
    constants: Array

    def rows(self, kept: Indices) -> Explanation:
        """Return the values at some of the nodes."""
        return replace(self, states=self.states[kept], deviations=self.deviations[kept])


@dataclass(frozen=True, eq=False)
class TrackLinearisation:
    """The model about an explanation. Row k is of the way from node k - 1 to node k.

    Attributes:
        track: With no link where an input is unknown or the model is undefined.
        defects: The state, less where the model leads.
        by_state: (nodes, states, states), the slope of where it leads in the state before.
        by_constants: (nodes, states, constants). A deviation has the slope of its constant.
    """

    track: Track
    point: Explanation
    defects: Array
    by_state: Array
    by_constants: Array


class Transitions:
    """A problem's model under logged commands.

    RK4 follows every change of a command. Any other model takes whole steps, under its mean.

    Attributes:
        parameters, disturbances, lag, own_lags: Where these stand among the constants.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._sizes = problem, sizes_of(problem)[: len(problem.states)]
        count = len(problem.parameters)
        self.lag = count + len(problem.disturbances)
        self.parameters, self.disturbances = slice(0, count), slice(count, self.lag)
        self.own_lags = slice(self.lag + 1, self.lag + 1 + len(problem.inputs))
        (x, u, v, d), span = problem.dynamics.sx_in(), casadi.SX.sym("span")
        if (derivative := problem.derivative) is not None and problem.substeps:
            end = runge_kutta(lambda at: derivative(at, u, v, d), x, span, problem.substeps)
        else:
            end = problem.dynamics(x, u, v, d)
        arguments, end = [x, u, casadi.vertcat(v, d), span], casadi.cse(casadi.densify(end))
        slope = casadi.densify(casadi.jacobian(end, casadi.vertcat(x, v, d)).T)
        self._value = row_by_row(casadi.Function("step", arguments, [end]))
        self._slope = row_by_row(casadi.Function("step", arguments, [end, slope]))

    def lags(self, constants: Array) -> Array:
        """Return the seconds by which each input acts late."""
        return np.asarray(constants[self.lag] + constants[self.own_lags])

    def linearise(self, track: Track, point: Explanation, timed: bool) -> TrackLinearisation:
        """Linearise every link. The slopes in the lags are left at zero unless `timed`."""
        count, size = point.states.shape
        ends, lags = np.roll(point.states, 1, axis=0), self.lags(point.constants)
        signals = self._signals(point)
        slopes = np.zeros((count, size, size + len(point.constants)))
        slopes[:, :, :size] = np.eye(size)
        for rows, inputs, spans in self._pieces(track, lags):
            ends[rows], found = self._slope(ends[rows], inputs, signals[rows], spans[:, None])
            found = found.reshape(len(rows), size, -1)
            chained = found[:, :, :size] @ slopes[rows]
            chained[:, :, size : size + self.lag] += found[:, :, size:]
            slopes[rows] = chained
        by_state, by_constants = slopes[:, :, :size], slopes[:, :, size:]
        if timed:
            nudge = _NUDGE * self.problem.period
            for place, later in enumerate(lags + nudge * np.eye(len(lags)), self.own_lags.start):
                change = self.ends(track, point, later) - ends
                by_constants[:, :, place] = np.nan_to_num(change) / nudge
            by_constants[:, :, self.lag] = by_constants[:, :, self.own_lags].sum(axis=2)
            jitter = np.roll(point.deviations[:, self.lag], 1)
            ends += by_constants[:, :, self.lag] * jitter[:, None]
        linked = track.linked & self.is_sane(point, ends) & np.isfinite(slopes.sum(axis=(1, 2)))
        slopes[~linked] = 0
        defects = np.where(linked[:, None], point.states - ends, 0)
        track = replace(track, linked=linked)
        return TrackLinearisation(track, point, defects, by_state, by_constants)

    def ends(self, track: Track, point: Explanation, lags: Array) -> Array:
        """Return where the model leads from the node before each. That is NaN if it is unknown."""
        ends, signals = np.roll(point.states, 1, axis=0), self._signals(point)
        ends[~track.linked] = np.nan
        for rows, inputs, spans in self._pieces(track, lags):
            (ends[rows],) = self._value(ends[rows], inputs, signals[rows], spans[:, None])
        return ends

    def is_sane(self, point: Explanation, ends: Array) -> Marks:
        """Mark the ends that are numbers, and not out of all proportion to the states."""
        reach = _WILD * (np.abs(point.states).max(axis=0) + self._sizes)
        return np.asarray((np.abs(ends) < reach).all(axis=1))

    def _signals(self, point: Explanation) -> Array:
        return np.roll(point.deviations[:, : self.lag], 1, axis=0) + point.constants[: self.lag]

    def _pieces(self, track: Track, lags: Array) -> Iterator[tuple[Indices, Array, Array]]:
        """Yield the nodes that take a further step of the model, with its inputs and seconds."""
        pieces = _constant_pieces(track, lags, SAME_INSTANT * self.problem.period)
        if self.problem.substeps:
            yield from pieces
        elif len(rows := np.flatnonzero(track.linked)):
            totals, lengths = np.zeros((len(track), len(lags))), np.zeros(len(track))
            for some, inputs, spans in pieces:
                totals[some] += inputs * spans[:, None]
                lengths[some] += spans
            yield rows, totals[rows] / lengths[rows, None], lengths[rows]


def _constant_pieces(
    track: Track, lags: Array, tolerance: float
) -> Iterator[tuple[Indices, Array, Array]]:
    """Split each link where a command changes, and yield the first pieces, then the second, ..."""
    rows = np.flatnonzero(track.linked)
    now = track.times[rows - 1]
    while len(rows):
        until = end = track.times[rows]
        inputs = np.empty((len(rows), len(lags)))
        for column, series, lag in zip(inputs.T, track.commands, lags, strict=True):
            instant = now - lag + tolerance
            column[:] = held(series, instant)
            following = np.searchsorted(series.times, instant, side="right")
            change = series.times[np.minimum(following, len(series.times) - 1)] + lag
            is_within = (following < len(series.times)) & (change < end - tolerance)
            until = np.where(is_within, np.minimum(until, change), until)
        yield rows, inputs, until - now
        rows, now = rows[until < end], until[until < end]
