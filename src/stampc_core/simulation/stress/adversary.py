"""A simulated plant that picks its own uncertainty, always within the declared bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import StampcError
from stampc_core.problem.angles import shift_towards
from stampc_core.sets.polytope import Polytope
from stampc_core.simulation.motion import Conditions, PlantMotion
from stampc_core.simulation.stress.threat import Threat
from stampc_core.simulation.stress.uncertainty import UncertaintyModel

STRATEGIES = ("random", "extreme", "hostile", "limit-seeking")
"""Uniform in the bounds; held at a corner for a few steps; the worst of some candidates for one
state or for the cost; or the worst for the limit that the plant is about to come nearest to."""

_CANDIDATES = 16
_CHANGES = 0.25  # the share of steps at which an extreme plant draws other corners


class Adversary:
    """A plant that follows one of the `STRATEGIES`.

    Attributes:
        noise, offsets: The errors of each sample's readings, and their seconds after the step.
        conditions: Those of each step.
    """

    def __init__(
        self,
        model: UncertaintyModel,
        state: Array,
        strategy: str,
        random: np.random.Generator,
        fine: bool = False,
    ) -> None:
        self._model, self._strategy, self._random = model, strategy, random
        self.motion = PlantMotion(model.problem, state, fine)
        self.noise: list[Array] = []
        self.offsets: list[Array] = []
        self.conditions: list[Conditions] = []
        self._parameters = self._draw(model.parameters, 1)[0]
        self._step, self._target = 0, np.array(model.problem.setpoint.state)
        self._seeks_limits = strategy == "limit-seeking" and bool(model.margins.labels)
        self._held: tuple[Array, Array] | None = None
        # A hostile plant pushes one state up or down. A zero direction means away from the target.
        self._direction = np.eye(len(state) + 1)[random.integers(len(state) + 1), :-1]
        self._direction *= random.choice([-1, 1])

    @property
    def state(self) -> Array:
        """The true state."""
        return self.motion.state

    def measure(self) -> Array:
        """Return what the sensors read, with NaN for a state that has none."""
        model, bound = self._model, self._model.noise
        self.noise.append(self._draw(Polytope.box(-bound, bound), 1)[0])
        if self._seeks_limits and bound.any():
            self.noise[-1] = Threat(model, self.state, model.problem.setpoint.input).hiding_noise()
        self.offsets.append(self._choose_offsets())
        # A late reading shows the coming step, so that is chosen now, for the input that it sees.
        coming = self._coming(self.motion.expected) if self.offsets[-1].any() else None
        return np.asarray(self.motion.read(self.offsets[-1], coming) + self.noise[-1])

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""
        conditions = self._coming(input)
        if not self._model.problem.settings.delay_steps:  # no reading has shown the latency
            conditions = self.conditions[-1] = replace(conditions, latency=self._latency(input))
        self.motion.advance(input, conditions)
        self._parameters, self._step = conditions.parameters, self._step + 1
        return conditions.parameters, conditions.disturbances

    def _coming(self, input: Array) -> Conditions:
        """Return the conditions of the coming step, which are chosen when first needed."""
        if len(self.conditions) == self._step:
            self.conditions.append(Conditions(*self._uncertainty(input), self._latency(input)))
        return self.conditions[-1]

    def _latency(self, input: Array) -> float:
        longest = self._model.problem.settings.latency
        if longest and self._seeks_limits:
            return Threat(self._model, self.state, input).worst_latency(self.motion.previous)
        return longest and longest * float(self._shares(1)[0])

    def _choose_offsets(self) -> Array:
        most = self._model.problem.settings.sample_offset
        if not most:
            return np.zeros(len(self.state))
        if self._seeks_limits:
            return Threat(self._model, self.state, self.motion.expected).hiding_offsets()
        if self._strategy == "extreme" and self.offsets and self._random.random() >= _CHANGES:
            return self.offsets[-1]
        return most * (2 * self._shares(len(self.state)) - 1)

    def _shares(self, count: int) -> Array:
        """Draw numbers from 0 to 1, which only a random plant takes from between the ends."""
        shares = self._random.random(count)
        return shares if self._strategy == "random" else shares.round()

    def _uncertainty(self, input: Array) -> tuple[Array, Array]:
        """Choose the parameters and the disturbances of the coming step."""
        model = self._model
        self._follow_schedule()
        parameters, disturbances = self._candidates()
        if self._seeks_limits:
            return self._towards_limit(input, parameters)
        paths = model.paths(self.state, input, parameters, disturbances)
        if self._direction.any():
            harm = (paths @ self._direction).sum(axis=1)
        else:
            turns = model.angles.nearest_allowed(self._target, self.state, model.angles.periodic)
            errors = paths - self._target - turns
            harm = ((errors @ model.problem.Q) * errors).sum(axis=(1, 2))
        chosen = int(np.nan_to_num(harm).argmax())
        return parameters[chosen], disturbances[chosen]

    def _towards_limit(self, applied: Array, parameters: Array) -> tuple[Array, Array]:
        """Choose the worst of these parameters, and then the worst disturbances for them."""
        threat = Threat(self._model, self.state, applied)
        corner, push = threat.worst_corner()
        if not self._step:  # no earlier value ties the parameters down
            parameters = np.vstack([corner, parameters])
        harm = threat.harm(parameters, np.tile(push, (len(parameters), 1)))
        parameter = parameters[harm.argmax()]
        pushes = np.vstack([push, self._draw(self._model.disturbances, 4 * _CANDIDATES)])
        return parameter, pushes[threat.harm(np.tile(parameter, (len(pushes), 1)), pushes).argmax()]

    def _follow_schedule(self) -> None:
        problem = self._model.problem
        for step, target in problem.simulation.targets if problem.simulation else ():
            if step == self._step:
                for index, state in enumerate(problem.states):
                    self._target[index] = target.get(state.name, self._target[index])
                fixed = self._model.angles.which & ~self._model.angles.periodic
                self._target += shift_towards(self._target, problem.setpoint.state, fixed)

    def _candidates(self) -> tuple[Array, Array]:
        model, count = self._model, 1 if self._strategy in ("random", "extreme") else _CANDIDATES
        if self._held is None or self._strategy != "extreme" or self._random.random() < _CHANGES:
            self._held = self._draw(model.deltas, count), self._draw(model.disturbances, count)
        deltas, disturbances = self._held
        for _ in range(200):
            parameters = model.drifted(self._parameters, deltas)
            allowed = [model.parameters.contains(row, 1e-12) for row in parameters]
            if any(allowed):
                return parameters[allowed], disturbances[allowed]
            if not model.problem.drift:
                return np.tile(self._parameters, (count, 1)), disturbances
            deltas = self._inside(model.deltas, count)
        raise StampcError(
            f"from the parameters {self._parameters.tolist()} the drift leaves their bounds "
            "whatever its variables are; widen the bounds so that it cannot"
        )

    def _draw(self, region: Polytope, count: int) -> Array:
        """Draw points by the strategy. Half the hostile ones are interior, as the worst may be."""
        if self._strategy == "random":
            return self._inside(region, count)
        points = region.extreme(self._random.normal(size=(count, len(region.lower))))
        points[count - count // 2 :] = self._inside(region, count // 2)
        return points

    def _inside(self, region: Polytope, count: int) -> Array:
        shape = (count, len(region.lower))
        if region.is_box:
            return region.lower + self._random.random(shape) * (region.upper - region.lower)
        first, second = (region.extreme(self._random.normal(size=shape)) for _ in range(2))
        return np.asarray(first + self._random.random((count, 1)) * (second - first))
