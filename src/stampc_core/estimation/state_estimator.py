"""Where the plant's state is at each sample, from that sample and from those before it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array
from stampc_core.estimation.carrying import Carrying, Readings, Strips
from stampc_core.estimation.state_filter import corrected_set, predicted_set, stretched_to
from stampc_core.numerics.rounding import ABSOLUTE
from stampc_core.prediction.open_loop import OpenLoop, Reachable
from stampc_core.prediction.state_set import JointSet, StateSet
from stampc_core.problem.integration_error import integration_error
from stampc_core.problem.problem import Problem, initial_ranges, is_exact, is_measured
from stampc_core.problem.timing import has_model_error
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.zonotope import Zonotope

_FADING, _AGEING = 0.8, 0.98  # of the largest error of carrying and age, kept for the next sample
_ROOM = np.array([[2.0], [1.1]])  # a plan's stages and its ending allow for so many times the error


class Prior(NamedTuple):
    """Where the model put the state before its sample came, and what that sample says.

    Attributes:
        is_outside: Whether some reading is beyond the box.
        reachable: None if there is only the box.
    """

    lower: Array
    upper: Array
    strips: Strips
    is_outside: bool
    is_finite: bool
    reachable: Reachable | None
    steps: int


@dataclass(frozen=True, eq=False)
class Estimate:
    """The state at a sample.

    Attributes:
        zonotope: Also holds the state, whatever the parameters are.
        carried: The readings for feedback, each moved on by its age.
        carry_errors: What that added to their errors, if any had an age.
    """

    state: StateSet
    zonotope: Zonotope | None
    carried: Array
    carry_errors: Array | None


class StateEstimator:
    """Keeps a set that holds the true state.

    Args:
        filters: Whether earlier samples may narrow the noise of the present one.

    Attributes:
        estimate: That of the last sample, or None if the sample and its noise say it all.
        model_error: By how much the plant may miss each of the model's next states, if at all.
        hidden: The names of the states that are not measured.
    """

    def __init__(
        self, problem: Problem, open_loop: OpenLoop, carrying: Carrying, filters: bool
    ) -> None:
        self._open_loop, self._carrying = open_loop, carrying
        self._measured, self._filters = (
            is_measured(problem),
            filters and not is_exact(problem).all(),
        )
        self._initial = initial_ranges(problem).T
        self.hidden = [state.name for state in problem.states if not state.measured]
        self.model_error = integration_error(problem) if has_model_error(problem) else np.empty(0)
        self.reset()

    def reset(self) -> None:
        """Forget every sample."""
        self.estimate: Estimate | None = None
        self._spreads, self._oldest = np.zeros((2, len(self._measured))), 0.0

    @property
    def is_active(self) -> bool:
        """Whether there is more to know of the state than a sample and its noise."""
        return self._filters or bool(len(self.model_error))

    @property
    def carry_errors(self) -> Array:
        """What a plan should allow for: see `Forecast.carry_errors`."""
        if not self._oldest:
            return np.empty((2, 0))
        return np.asarray(_ROOM * self._spreads * self._oldest)

    def since(self, sample: Array) -> Array | StateSet:
        """Return the set at the last sample, which is given."""
        if not self.is_active:
            return sample
        state = self.estimate.state if self.estimate else self._open_loop.around(sample)
        return replace(state, model_error=self.model_error)

    def start(self, readings: Readings, parameters: Polytope) -> bool:
        """Estimate from the readings and `initial` alone. Say whether that gave finite bounds."""
        lower, upper = self._carrying.afresh(
            readings, self._initial[0], self._initial[1], parameters
        )
        if is_finite := bool(np.isfinite(upper - lower).all()):
            self._keep(readings, lower, upper, parameters)
        else:
            self._keep(Readings(readings.values), *self._unstamped(readings), parameters)
        return is_finite

    def correct(
        self, readings: Readings, prior: Prior, last: Polytope, rates: Array, parameters: Polytope
    ) -> bool:
        """Cut the prediction with the readings. Say whether any state is left.

        Args:
            last: Holds the parameters of the step before the sample.
            rates: The most by which each has changed in a step.
            parameters: Holds them at the sample's step, and at the instants of its readings.
        """
        strips, joint = prior.strips, None
        lower, upper = strips.within(prior.lower, prior.upper)
        if prior.reachable and (self._filters or self._carrying.is_timed(readings)):
            predicted = predicted_set(prior.reachable, prior.steps, last, rates)
            joint = self._corrected(predicted, strips, parameters)
            least, most = joint.hull(parameters.lower, parameters.upper)
            if np.isfinite(most - least).all():
                # Where sensors see everything well, the box alone is the smaller set.
                shares = np.log((most - least + ABSOLUTE) / (upper - lower + ABSOLUTE))
                joint = joint if self.hidden or shares.clip(max=1).sum() < 0 else None
                lower, upper = np.maximum(lower, least), np.minimum(upper, most)
            else:
                joint = None
        if is_left := bool((lower <= upper).all() and np.isfinite(upper - lower).all()):
            self._keep(readings, lower, upper, parameters, joint)
        return is_left

    def recover(self, readings: Readings, prior: Prior | None, parameters: Polytope) -> bool:
        """Start again after a violation. What is not measured is then a guess.

        The guess is the prediction, grown until it reaches well beyond the readings. Returns what
        `start` does.
        """
        if self.hidden and prior and prior.reachable:
            untied = np.full(len(parameters.lower), np.inf)
            predicted = predicted_set(prior.reachable, prior.steps, parameters, untied)
            predicted = stretched_to(predicted, prior.strips)
            box = predicted.hull(parameters.lower, parameters.upper)
            strips = self._carrying.strips(readings, *box, parameters)
            joint = self._corrected(predicted, strips, parameters)
            lower, upper = strips.within(*joint.hull(parameters.lower, parameters.upper))
            if (lower <= upper).all() and np.isfinite(upper - lower).all():
                self._keep(readings, lower, upper, parameters, joint)
                return True
        return self.start(readings, parameters)

    def _unstamped(self, readings: Readings) -> tuple[Array, Array]:
        around = self._open_loop.around(readings.values)
        lower, upper = np.where(self._measured, [around.lower, around.upper], self._initial)
        return lower, upper

    def _corrected(self, predicted: JointSet, strips: Strips, parameters: Polytope) -> JointSet:
        radius = np.maximum(parameters.upper - predicted.about, predicted.about - parameters.lower)
        return corrected_set(predicted, strips, radius, self._open_loop.most_generators)

    def _keep(
        self,
        readings: Readings,
        lower: Array,
        upper: Array,
        parameters: Polytope,
        joint: JointSet | None = None,
    ) -> None:
        carried, errors = readings.values, None
        if readings.ages is not None:
            carried, errors = self._carrying.for_feedback(readings, lower, upper, parameters)
            self._note(readings, errors, lower, upper, parameters)
        state = StateSet(lower, upper, joint, readings.acted, self.model_error)
        zonotope = joint.over(parameters.lower, parameters.upper) if joint else None
        self.estimate = Estimate(state, zonotope, carried, errors)

    def _note(
        self, readings: Readings, errors: Array, lower: Array, upper: Array, parameters: Polytope
    ) -> None:
        """Keep track of how fast carrying adds error: as it lately did, and at the steady input."""
        assert readings.ages is not None
        ages = np.abs(readings.ages)
        self._oldest = max(_AGEING * self._oldest, float(ages.max()))
        seen = steady = self._carrying.spread(self._oldest, lower, upper, parameters)
        if readings.inputs is None or np.isfinite(readings.inputs).all():
            seen = np.fmax(errors / np.maximum(ages, 0.1 * self._oldest), steady)
        self._spreads = np.array([np.fmax(_FADING * self._spreads[0], seen), steady])
