"""A simulated plant that picks its own uncertainty, always within the declared bounds."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import StampcError
from stampc_core.problem.angles import shift_towards
from stampc_core.sets.polytope import Polytope
from stampc_core.simulation.stress.threat import Threat
from stampc_core.simulation.stress.uncertainty import UncertaintyModel

STRATEGIES = ("random", "extreme", "hostile", "limit-seeking")
"""Uniform in the bounds; held at a corner for a few steps; the worst of some candidates for one
state or for the cost; or the worst for the limit that the plant is about to come nearest to."""

_CANDIDATES = 16


class Adversary:
    """A plant that follows one of the `STRATEGIES`. `noise` lists the sensor errors it used."""

    def __init__(
        self, model: UncertaintyModel, state: Array, strategy: str, random: np.random.Generator
    ) -> None:
        self._model, self._strategy, self._random = model, strategy, random
        self.state = state
        self.noise: list[Array] = []
        self._parameters = self._draw(model.parameters, 1)[0]
        self._step, self._target = 0, np.array(model.problem.setpoint.state)
        self._seeks_limits = strategy == "limit-seeking" and bool(model.margins.labels)
        self._held: tuple[Array, Array] | None = None
        # A hostile plant pushes one state up or down. A zero direction means away from the target.
        self._direction = np.eye(len(state) + 1)[random.integers(len(state) + 1), :-1]
        self._direction *= random.choice([-1, 1])

    def measure(self) -> Array:
        """Return what the sensor reads."""
        bound = self._model.noise
        self.noise.append(self._draw(Polytope.box(-bound, bound), 1)[0])
        if self._seeks_limits and bound.any():
            threat = Threat(self._model, self.state, self._model.problem.setpoint.input)
            self.noise[-1] = threat.hiding_noise()
        return np.asarray(self.state + self.noise[-1])

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""
        model = self._model
        self._follow_schedule()
        parameters, disturbances = self._candidates()
        if self._seeks_limits:
            parameter, disturbance = self._towards_limit(input, parameters)
        else:
            paths = model.paths(self.state, input, parameters, disturbances)
            if self._direction.any():
                harm = (paths @ self._direction).sum(axis=1)
            else:
                turns = model.angles.nearest_allowed(
                    self._target, self.state, model.angles.periodic
                )
                errors = paths - self._target - turns
                harm = ((errors @ model.problem.Q) * errors).sum(axis=(1, 2))
            chosen = int(np.nan_to_num(harm).argmax())
            parameter, disturbance = parameters[chosen], disturbances[chosen]
        self.state = model.paths(self.state, input, parameter[None], disturbance[None], 1)[0, 0]
        self._parameters, self._step = parameter, self._step + 1
        return parameter, disturbance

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
        if self._held is None or self._strategy != "extreme" or self._random.random() < 0.25:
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
