"""A simulated plant that picks its own uncertainty, always within the declared bounds."""

from __future__ import annotations

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import StampcError
from stampc_core.numerics.kernel import Kernel
from stampc_core.problem.polytopes import disturbance_set, parameter_set
from stampc_core.problem.problem import Problem, ranges
from stampc_core.sets.polytope import Polytope

STRATEGIES = ("random", "extreme", "hostile")
"""Uniform in the bounds; held at a corner for a few steps; or the worst of some candidates."""

_CANDIDATES = 16
_LOOKAHEAD = 3


class UncertaintyModel:
    """A problem's sets of parameters, drift, disturbances and noise, and a short prediction."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.parameters, self.disturbances = parameter_set(problem), disturbance_set(problem)
        self.noise = np.array([state.noise for state in problem.states])
        x, u, v, d = (casadi.SX.sym(n, problem.dynamics.numel_in(i)) for i, n in enumerate("xuvd"))
        path = [x]
        for _ in range(_LOOKAHEAD):
            path.append(problem.dynamics(path[-1], u, v, d))
        outputs = [casadi.densify(casadi.vertcat(*path[1:]))]
        ahead = casadi.Function("ahead", [x, u, v, d], outputs, [*"xuvd"], ["path"])
        self._ahead = Kernel(ahead, batched=("v", "d"))
        if problem.drift:
            self.deltas = Polytope.box(*ranges(problem.drift.variables))
        else:
            spans = self.parameters.upper - self.parameters.lower
            rates = [np.inf if entry.rate is None else entry.rate for entry in problem.parameters]
            self.deltas = Polytope.box(-np.minimum(rates, spans), np.minimum(rates, spans))

    def paths(self, state: Array, applied: Array, parameters: Array, disturbances: Array) -> Array:
        """Predict with the input and each candidate held constant: (candidates, steps, states)."""
        (paths,) = self._ahead(state, applied, parameters, disturbances)
        return paths.reshape(len(paths), _LOOKAHEAD, -1)

    def drifted(self, parameters: Array, deltas: Array) -> Array:
        """Return where each row of `deltas` takes the parameters. It may be outside V."""
        if self.problem.drift:
            return np.asarray(self.problem.drift.function(parameters, deltas.T).full().T)
        return np.clip(parameters + deltas, self.parameters.lower, self.parameters.upper)


class Adversary:
    """A plant that follows one of the `STRATEGIES`. `noise` lists the sensor errors it used."""

    def __init__(
        self, model: UncertaintyModel, state: Array, strategy: str, random: np.random.Generator
    ) -> None:
        self._model, self._strategy, self._random = model, strategy, random
        self.state = state
        self.noise: list[Array] = []
        self._parameters = self._draw(model.parameters, 1)[0]
        self._held: tuple[Array, Array] | None = None
        # A hostile plant pushes one state up or down. A zero direction means away from the target.
        self._direction = np.eye(len(state) + 1)[random.integers(len(state) + 1), :-1]
        self._direction *= random.choice([-1, 1])

    def measure(self) -> Array:
        """Return what the sensor reads."""
        bound = self._model.noise
        self.noise.append(self._draw(Polytope.box(-bound, bound), 1)[0])
        return np.asarray(self.state + self.noise[-1])

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""
        parameters, disturbances = self._candidates()
        paths = self._model.paths(self.state, input, parameters, disturbances)
        if self._direction.any():
            harm = (paths @ self._direction).sum(axis=1)
        else:
            errors = paths - self._model.problem.setpoint.state
            harm = ((errors @ self._model.problem.Q) * errors).sum(axis=(1, 2))
        chosen = int(np.nan_to_num(harm).argmax())
        self.state, self._parameters = paths[chosen, 0], parameters[chosen]
        return parameters[chosen], disturbances[chosen]

    def _candidates(self) -> tuple[Array, Array]:
        model, count = self._model, _CANDIDATES if self._strategy == "hostile" else 1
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
