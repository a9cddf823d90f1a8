"""Unwrapping: which turn of a sampled angle continues the run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.estimation.estimator import Estimator
from stampc_core.estimation.measurement_update import SampleCheck
from stampc_core.problem.angles import LARGEST, NEARLY_A_TURN, TURN, Angles, shift_towards
from stampc_core.problem.problem import Problem, State, is_measured, noise_bounds, ranges
from stampc_core.problem.steady import nominal_uncertainty

if TYPE_CHECKING:
    from numpy.typing import NDArray

_ABOUT_A_TURN = 0.5  # rad, by which a jump may miss whole turns and still suggest an angle


@dataclass(frozen=True, eq=False)
class Transition:
    """What is known of the way to a sample.

    Attributes:
        previous: The sample before, unwrapped.
        applied: The inputs since. A NaN row is unknown.
        predicted: Bounds on the state, if the last decision's tube gives some, (states, 2).
    """

    previous: Array
    applied: Array
    predicted: Array | None


class Unwrapping:
    """Puts each sample of an angle in the turn where the model says that the plant is."""

    def __init__(self, problem: Problem, estimator: Estimator) -> None:
        self._problem, self._angles, self._estimator = problem, Angles(problem), estimator
        self._noise, self._nominal = noise_bounds(problem), nominal_uncertainty(problem)
        self._lower, self._upper = ranges(problem.states)
        self._measured = is_measured(problem)

    def shift(
        self, sample: Array, transition: Transition | None
    ) -> tuple[Array, SampleCheck | None]:
        """Return the turns to add to a sample. If they are in doubt, also return its check.

        Nothing may then be learnt from the sample, since the wrong turn could cut out the truth.
        """
        angles = self._angles
        if (is_huge := angles.which & (np.abs(sample) > LARGEST)).any():
            name, value = self._problem.states[is_huge.argmax()].name, sample[is_huge][0]
            text = f"{name} = {value:g} is too large for an angle in radians: check its sensor"
            return np.zeros(len(sample)), SampleCheck(violation=text)
        if transition is None:
            return angles.of_first_sample(sample) * self._measured, None
        centre, width = self._prediction(transition)
        is_sure = width + 2 * self._noise < TURN
        by_limits = angles.narrow & ~is_sure
        centre[by_limits] = (self._lower[by_limits] + self._upper[by_limits]) / 2
        shift = shift_towards(sample, centre, angles.which & self._measured)
        # Only a proof keeps the plant within its limits. With no enclosure, nothing is learnt.
        is_settled = by_limits & (np.isnan(width) | (transition.predicted is not None))
        unsure = angles.which & self._measured & ~is_sure & ~is_settled
        doubt = self._doubt(unsure, width, sample + shift, transition) if unsure.any() else None
        return shift, doubt

    def advice(self, given: Array, unwrapped: Array, transition: Transition | None) -> list[str]:
        """Say what angles may have to do with a sample that broke the model or a limit."""
        if transition is None:
            expected = self._problem.setpoint.state
            is_suspect = (given < self._lower - self._noise) | (given > self._upper + self._noise)
        else:
            expected, width = self._prediction(transition)
            is_suspect = ~(width >= TURN / 2)
        found = []
        for index, state in enumerate(self._problem.states):
            if not state.measured:
                continue
            if state.angle:
                found += _of_angle(state, given[index], unwrapped[index])
            elif is_suspect[index] and _may_be_angle(state, given[index] - expected[index]):
                where = "its target" if transition is None else "its prediction"
                found.append(
                    f"{state.name} is about a multiple of 2 pi from {where}: if it is an angle "
                    "that wraps, give it 'angle: true'"
                )
        return found

    def _prediction(self, transition: Transition) -> tuple[Array, Array]:
        """Return the middle and the width of bounds on the state, or else a guess and NaN."""
        bounds = transition.predicted
        if bounds is None or (np.diff(bounds)[self._angles.which] >= TURN / 2).any():
            reachable = self._estimator.reachable_box(transition.previous, transition.applied)
            if reachable is None or bounds is None:
                bounds = bounds if reachable is None else reachable
            else:
                lower = np.maximum(bounds[:, 0], reachable[:, 0])
                bounds = np.column_stack([lower, np.minimum(bounds[:, 1], reachable[:, 1])])
        if bounds is None:
            return self._guess(transition), np.full(len(transition.previous), np.nan)
        return bounds.mean(axis=1), bounds[:, 1] - bounds[:, 0]

    def _guess(self, transition: Transition) -> Array:
        """Follow the nominal model. Beyond the horizon, the last sample is as good a guess."""
        problem, state = self._problem, transition.previous
        if len(transition.applied) <= problem.settings.horizon + problem.settings.delay_steps:
            known = np.isfinite(transition.applied)
            for input in np.where(known, transition.applied, problem.setpoint.input):
                state = problem.dynamics(state, input, *self._nominal).full().ravel()
        return np.where(np.isfinite(state), state, transition.previous)

    def _doubt(
        self, unsure: NDArray[np.bool_], width: Array, unwrapped: Array, transition: Transition
    ) -> SampleCheck:
        matters = unsure & self._angles.counted
        index = int((matters if matters.any() else unsure).argmax())
        name = self._problem.states[index].name
        if np.isnan(width[index]):
            cause = "no enclosure reaches it from the last one"
            if not np.isfinite(transition.applied).all():
                cause = "an input before it is not known"
            guess = f", so the turn of {name} is a guess, which puts it at {unwrapped[index]:.6g}"
            return SampleCheck.skipped(cause + guess * bool(matters.any()))
        text = (
            f"the turn of {name} is ambiguous, since its prediction is "
            f"{width[index] + 2 * self._noise[index]:.3g} rad wide with the noise. Lower "
            "controller.max_interval or the period, or narrow the uncertainty"
        )
        return SampleCheck(violation=text) if matters.any() else SampleCheck.skipped(text)


def _may_be_angle(state: State, jump: float) -> bool:
    turns = np.rint(jump / TURN)
    is_in_radians = state.unit.lower() in ("", "rad", "radian", "radians")
    return is_in_radians and 1 <= abs(turns) <= 4 and abs(jump - turns * TURN) < _ABOUT_A_TURN


def _of_angle(state: State, given: float, unwrapped: float) -> list[str]:
    found = []
    if given != unwrapped:
        found.append(
            f"counting its turns, the sample {state.name} = {given:.6g} is {unwrapped:.6g}"
        )
    is_outside = not state.min - state.noise <= unwrapped <= state.max + state.noise
    if is_outside and state.max - state.min >= NEARLY_A_TURN:
        found.append(
            f"the limits of {state.name} are kept as stops: if they only describe how its sensor "
            "wraps, remove them"
        )
    return found
