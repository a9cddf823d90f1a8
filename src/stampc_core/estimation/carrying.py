"""What readings say of the state at a step, when they may be from other instants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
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

    values: Array
    ages: Array | None = None
    inputs: Array | None = None
    acted: Array | None = None


@dataclass(frozen=True, eq=False)
class Strips:
    """The states x with `|slopes @ x - values| <= tolerance`, which also lie in a box.

    Attributes:
        slopes: None stands for the identity.
        tolerance: It is infinite for a state that is not measured.
        carried: With `errors`, the middle and the radius of the box.
    """

    slopes: Array | None
    values: Array
    tolerance: Array
    carried: Array
    errors: Array

    def within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the part of a box that is within the strips' own."""
        errors = _rounded_up(self.errors, self.carried)
        return np.maximum(lower, self.carried - errors), np.minimum(upper, self.carried + errors)


class Carrying:
    """Carries readings to their step with the model, for one problem."""

    def __init__(self, problem: Problem) -> None:
        self._measured, self._offset = is_measured(problem), problem.settings.sample_offset
        self._noise = np.where(self._measured, sample_errors(problem), np.inf)
        self._limits, self._disturbances = ranges(problem.inputs), ranges(problem.disturbances)
        self._steady, self._span = problem.setpoint.input, problem.period + self._offset
        if has_timed_readings(problem):
            enclosure, self._error = displacement_enclosure(problem, self._span)
            self._enclosure = Kernel(enclosure)

    def is_timed(self, readings: Readings) -> bool:
        """Return whether any of the readings may be from another instant than the step."""
        return bool(self._offset or self._ages(readings).any())

    def strips(
        self, readings: Readings, lower: Array, upper: Array, parameters: Polytope
    ) -> Strips:
        """Return what the readings say of a state that is known to be in a box.

        A position that is a little old measures the position less so much of the speed. Keeping
        that slant, and not only the box, is what lets an estimate of the speed converge.
        """
        values, noise = readings.values, self._noise
        if not self.is_timed(readings):
            return Strips(None, values, noise, values, noise)
        size, ages = len(values), self._ages(readings)
        slopes, shifts, tolerance, moves = (
            np.eye(size),
            np.zeros(size),
            noise.copy(),
            np.zeros((2, size)),
        )
        for age in np.unique(ages[self._measured]).tolist():
            rows = self._measured & (ages == age)
            box = self._box(
                readings, lower, upper, parameters, -age - self._offset, -age + self._offset
            )
            about, value, slope, error, least, most = self._enclosure(*box)
            slope, error = (
                slope.reshape(-1, size).T,
                error + self._error_in(abs(age) + self._offset),
            )
            sides = np.maximum(box[1] - about, about - box[0])
            rounding = RELATIVE * (
                np.abs(slope) @ (np.abs(about) + sides) + np.abs(value) + np.abs(values)
            )
            slopes[rows] += slope[rows, :size]
            shifts[rows] = (value - slope[:, :size] @ about[:size])[rows]
            rounding += RELATIVE * (np.abs(about) + sides)[:size]
            tolerance[rows] += (error + np.abs(slope[:, size:]) @ sides[size:] + rounding)[rows]
            moves[:, rows] = self._widened(least, most, abs(age) + self._offset)[:, rows]
        errors = (
            noise
            + 0.5 * (moves[1] - moves[0])
            + RELATIVE * (np.abs(values) + np.abs(moves).sum(axis=0))
        )
        return Strips(slopes, values - shifts, tolerance, values - moves.mean(axis=0), errors)

    def for_feedback(
        self, readings: Readings, lower: Array, upper: Array, parameters: Polytope
    ) -> tuple[Array, Array]:
        """Return the readings moved on by their known ages, and the error that this adds to each.

        Apart from that error, each is like a reading whose stamp is the step's.
        """
        values, ages = readings.values.copy(), self._ages(readings)
        errors = np.zeros(len(values))
        if ages.any() and self._offset:
            least, most = self._moves(
                readings, lower, upper, parameters, -self._offset, self._offset
            )
            lower, upper = lower + least, upper + most
        for age in np.unique(ages[ages != 0]).tolist():
            rows, (least, most) = (
                ages == age,
                self._moves(readings, lower, upper, parameters, -age, -age),
            )
            values[rows] -= 0.5 * (least + most)[rows]
            errors[rows] = (0.5 * (most - least) + RELATIVE * (np.abs(values) + np.abs(least)))[
                rows
            ]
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

    def _moves(
        self,
        readings: Readings,
        lower: Array,
        upper: Array,
        parameters: Polytope,
        first: float,
        last: float,
    ) -> Array:
        """Bound `x(t) - x(0)` from below and above, for t from `first` to `last`."""
        *_, least, most = self._enclosure(
            *self._box(readings, lower, upper, parameters, first, last)
        )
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
        least, most = (np.where(np.isnan(inputs), end, inputs) for end in self._limits)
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
