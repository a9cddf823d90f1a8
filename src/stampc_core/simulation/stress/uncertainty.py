"""What a simulated plant may do within the declared bounds, and where that would take it."""

from __future__ import annotations

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import Kernel
from stampc_core.problem.angles import Angles
from stampc_core.problem.polytopes import disturbance_set, parameter_set
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.sets.polytope import Polytope
from stampc_core.simulation.stress.margins import Margins

LOOKAHEAD = 3


class UncertaintyModel:
    """A problem's sets of parameters, drift, disturbances and noise, and a short prediction.

    Attributes:
        margins: Of the limits and constraints that involve a state.
        input_margins: Of those on the inputs alone.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.angles = problem, Angles(problem)
        self.parameters, self.disturbances = parameter_set(problem), disturbance_set(problem)
        self.noise = np.array([state.noise for state in problem.states])
        self.margins = Margins(problem, on_states=True)
        self.input_margins = Margins(problem, on_states=False)
        self.nominal = nominal_uncertainty(problem)
        x, u, v, d = (casadi.SX.sym(n, problem.dynamics.numel_in(i)) for i, n in enumerate("xuvd"))
        following = casadi.densify(problem.dynamics(x, u, v, d))
        step = casadi.Function("step", [x, u, v, d], [following], [*"xuvd"], ["following"])
        self._step = Kernel(step, batched=("x", "v", "d"), capacity=128)
        if problem.drift:
            self.deltas = Polytope.box(*ranges(problem.drift.variables))
        else:
            spans = self.parameters.upper - self.parameters.lower
            rates = [np.inf if entry.rate is None else entry.rate for entry in problem.parameters]
            self.deltas = Polytope.box(-np.minimum(rates, spans), np.minimum(rates, spans))

    def paths(
        self,
        states: Array,
        applied: Array,
        parameters: Array,
        disturbances: Array,
        steps: int = LOOKAHEAD,
    ) -> Array:
        """Predict with the input and each candidate held constant: (candidates, steps, states).

        `states` is one state for all candidates, or one for each.
        """
        path = [np.broadcast_to(states, (len(parameters), states.shape[-1]))]
        for _ in range(steps):
            path += self._step(path[-1], applied, parameters, disturbances)
        return np.stack(path[1:], axis=1)

    def nominal_paths(self, states: Array, applied: Array, steps: int = LOOKAHEAD) -> Array:
        """Predict from each row of `states`, at the centre of the uncertainty."""
        parameters, disturbances = (np.tile(each, (len(states), 1)) for each in self.nominal)
        return self.paths(states, applied, parameters, disturbances, steps)

    def drifted(self, parameters: Array, deltas: Array) -> Array:
        """Return where each row of `deltas` takes the parameters. It may be outside V."""
        if self.problem.drift:
            return np.asarray(self.problem.drift.function(parameters, deltas.T).full().T)
        return np.clip(parameters + deltas, self.parameters.lower, self.parameters.upper)
