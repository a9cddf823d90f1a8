"""What readings say of the state at a step, when they may be from other instants."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, Marks, Matrix, Vector
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.open_loop import sample_errors
from stampc_core.prediction.readings import displacement_enclosure
from stampc_core.problem.problem import Problem, is_measured, ranges
from stampc_core.problem.timing import has_timed_readings
from stampc_core.sets.polytope import Polytope

_GUESSES, _GROWTH, _NARROWINGS = 30, 1.1, 6


@dataclass(frozen=True, eq=False)
class Readings:
    """A sample as the sensors gave it. The values of states that are not measured mean nothing.

    Attributes:
        ages: The seconds by which each value was read before its step, if any was.
        inputs: Each input that may have acted between a reading and the step. NaN is unknown.
        acted: The input of the step before.
    """

    values: Vector
    ages: Vector | None = None
    inputs: Matrix | None = None
    acted: Array | None = None


class Strips(NamedTuple):
    """The states x with `|slopes @ x - values| <= tolerance`, which also lie in a box.

    Attributes:
        tolerance: It is infinite for a state that is not measured.
        carried: With `errors`, the middle and the radius of the box.
    """

    slopes: Matrix
    values: Vector
    tolerance: Vector
    carried: Vector
    errors: Vector

    @translated
    def within(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Return the part of a box that is within the strips' own."""
        errors = _rounded_up(self.errors, self.carried)
        return np.maximum(lower, self.carried - errors), np.minimum(upper, self.carried + errors)


class Carrying:
    """Carries readings to their step with the model, for one problem."""

    _measured: Marks
    _offset: float
    _span: float
    _noise: Vector
    _limits: Matrix
    _disturbances: Matrix
    _steady: Vector
    _error: Vector
    _enclosure: Kernel

    def __init__(self, problem: Problem) -> None:
        self._measured, self._offset = is_measured(problem), problem.settings.sample_offset
        self._noise = np.where(self._measured, sample_errors(problem), np.inf)
        self._limits = np.array(ranges(problem.inputs))
        self._disturbances = np.array(ranges(problem.disturbances))
        self._steady, self._span = problem.setpoint.input, problem.period + self._offset
        if has_timed_readings(problem):
            enclosure, self._error = displacement_enclosure(problem, self._span)
            self._enclosure = Kernel(enclosure)

    def is_timed(self, readings: Readings) -> bool:
        """Return whether any of the readings may be from another instant than the step."""
        return self._offset != 0 or (readings.ages is not None and bool(self._ages(readings).any()))

    @translated
    def strips(
        self, readings: Readings, lower: Vector, upper: Vector, parameters: Polytope
    ) -> Strips:
        """Return what the readings say of a state that is known to be in a box.

        A position that is a little old measures the position less so much of the speed. Keeping
        that slant, and not only the box, is what lets an estimate of the speed converge.
        """
        values, noise, size = readings.values, self._noise, len(readings.values)
        if not self.is_timed(readings):
            return Strips(np.eye(size), values, noise, values, noise)
        ages, pending = self._ages(readings), self._measured.copy()
        slopes, shifts, tolerance, moves = (
            np.eye(size),
            np.zeros(size),
            noise.copy(),
            np.zeros((2, size)),
        )
        while pending.any():
            age = ages[pending][0]
            rows, seconds = pending & (ages == age), abs(age) + self._offset
            first, last = -age - self._offset, -age + self._offset
            lo, hi = self._box(readings, lower, upper, parameters, first, last)
            about, value, entries, error, least, most = self._enclosure(lo, hi)
            slope, error = entries.reshape(-1, size).T, error + self._error_in(seconds)
            sides = np.maximum(hi - about, about - lo)
            extent = np.abs(about) + sides
            rounding = RELATIVE * (np.abs(slope) @ extent + np.abs(value) + np.abs(values))
            rounding += RELATIVE * extent[:size]
            slopes[rows] += slope[rows, :size]
            shifts[rows] = (value - slope[:, :size] @ about[:size])[rows]
            tolerance[rows] += (error + np.abs(slope[:, size:]) @ sides[size:] + rounding)[rows]
            moves[:, rows], pending[rows] = self._widened(least, most, seconds)[:, rows], False
        rounding = RELATIVE * (np.abs(values) + np.abs(moves).sum(axis=0))
        errors = noise + 0.5 * (moves[1] - moves[0]) + rounding
        return Strips(slopes, values - shifts, tolerance, values - 0.5 * moves.sum(axis=0), errors)

    @translated
    def for_feedback(
        self, readings: Readings, lower: Vector, upper: Vector, parameters: Polytope
    ) -> tuple[Vector, Vector]:
        """Return the readings moved on by their known ages, and the error that this adds to each.

        Apart from that error, each is like a reading whose stamp is the step's.
        """
        values, ages = readings.values.copy(), self._ages(readings)
        errors, pending = np.zeros(len(values)), ages != 0
        if pending.any() and self._offset:
            moves = self._moves(readings, lower, upper, parameters, -self._offset, self._offset)
            lower, upper = lower + moves[0], upper + moves[1]
        while pending.any():
            age = ages[pending][0]
            rows, ends = ages == age, self._moves(readings, lower, upper, parameters, -age, -age)
            values[rows] -= 0.5 * (ends[0] + ends[1])[rows]
            rounding = RELATIVE * (np.abs(values) + np.abs(ends[0]))
            errors[rows], pending[rows] = (0.5 * (ends[1] - ends[0]) + rounding)[rows], False
        return values, errors

    def spread(self, age: float, lower: Array, upper: Array, parameters: Polytope) -> Array:
        """Return the error of carrying for each second of age, under the steady input."""
        least, most = self._moves(Readings(lower), lower, upper, parameters, -age, -age)
        return np.asarray(0.5 * (most - least) * self._measured / age)

    def afresh(
        self, readings: Readings, lower: Array, upper: Array, parameters: Polytope
    ) -> tuple[Array, Array]:
        """Bound the state from the readings, and from a box that holds those not measured.

        The bounds are not finite if the model does not bring the readings together.
        """
        noise = _rounded_up(self._noise, readings.values)
        lower = np.where(self._measured, readings.values - noise, lower)
        upper = np.where(self._measured, readings.values + noise, upper)
        if not self.is_timed(readings):
            return lower, upper
        # The state is sought in a box from which none moves further than the box allows for.
        span, guess = np.abs(self._ages(readings)).max() + self._offset, np.zeros(len(lower))
        for _ in range(_GUESSES):
            moves = self._moves(readings, lower - guess, upper + guess, parameters, -span, span)
            if ((found := np.abs(moves).max(axis=0) * self._measured) <= guess).all():
                break
            guess = _GROWTH * found + ABSOLUTE
        else:
            return lower - np.inf, upper + np.inf
        lower, upper = lower - guess, upper + guess
        for _ in range(_NARROWINGS):
            lower, upper = self.strips(readings, lower, upper, parameters).within(lower, upper)
        return lower, upper

    def _ages(self, readings: Readings) -> Array:
        ages = np.zeros(len(self._measured)) if readings.ages is None else readings.ages
        return np.where(self._measured, ages, 0.0)

    @translated
    def _moves(
        self,
        readings: Readings,
        lower: Vector,
        upper: Vector,
        parameters: Polytope,
        first: float,
        last: float,
    ) -> Matrix:
        """Bound `x(t) - x(0)` from below and above, for t from `first` to `last`."""
        box = self._box(readings, lower, upper, parameters, first, last)
        _, _, _, _, least, most = self._enclosure(*box)
        return self._widened(least, most, max(-first, last))

    def _widened(self, least: Array, most: Array, seconds: float) -> Array:
        return np.array([least - self._error_in(seconds), most + self._error_in(seconds)])

    def _error_in(self, seconds: float) -> Array:
        return self._error * (seconds / self._span) ** 3

    def _box(
        self,
        readings: Readings,
        lower: Array,
        upper: Array,
        parameters: Polytope,
        first: float,
        last: float,
    ) -> tuple[Array, Array]:
        inputs = self._steady[None] if readings.inputs is None else readings.inputs
        least = np.where(np.isnan(inputs), self._limits[0], inputs)
        most = np.where(np.isnan(inputs), self._limits[1], inputs)
        return (
            np.concatenate(
                [lower, least.min(axis=0), parameters.lower, self._disturbances[0], [first]]
            ),
            np.concatenate(
                [upper, most.max(axis=0), parameters.upper, self._disturbances[1], [last]]
            ),
        )


def _rounded_up(errors: Array, values: Array) -> Array:
    """Allow for the rounding of `values + errors`. What is exact stays so."""
    return np.asarray(errors + RELATIVE * (errors + np.abs(values)) * (errors > 0))
