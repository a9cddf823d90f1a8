"""The compiled graphs of one model, and the arrays that they share."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Progress
from stampc_core.minmax.goal import TerminalIngredients
from stampc_core.minmax.graphs.linearise import linearise_function
from stampc_core.minmax.graphs.policies import move_function, seed_function
from stampc_core.minmax.graphs.rollout import Rollout
from stampc_core.minmax.graphs.sequences import adjoint_gradient_function, vertex_costs_function
from stampc_core.numerics.codegen import compiled
from stampc_core.numerics.kernel import Kernel
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import GAIN
from stampc_core.prediction.tube import tube_function
from stampc_core.verification.box_bound import box_bound_function


class Workspace:
    """Where a plan is worked on: every kernel reads `state`, `law` and the goal from here.

    Attributes:
        stages: The law again, as (stages, terms, inputs).
        middle: The sequence through the middle of the uncertainty.
    """

    def __init__(self, goal: TerminalIngredients, progress: Progress | None = None) -> None:
        self.layout = layout = Layout.of(goal.problem)
        self.goal, self._staged = goal, (0, 0, 1.0)
        self.state = np.zeros(layout.states)
        self.stages = np.zeros((layout.horizon, layout.terms, layout.inputs))
        self.policy = self.stages.reshape(-1)
        self.is_gain = (np.indices(self.stages.shape)[1] == GAIN).ravel().astype(np.float64)
        self.discount, self.feedback = np.ones(layout.horizon), np.ones(layout.horizon)
        self.middle = np.zeros(layout.horizon * layout.uncertain)
        self._shared = shared = {name: array.copy() for name, array in goal.arrays.items()}
        shared |= {"state": self.state, "law": self.policy, "middle": self.middle}
        shared |= {"discount": self.discount, "feedback": self.feedback}

        tube, rollout = tube_function(goal.problem), Rollout(goal.problem)
        graphs = [tube, box_bound_function(tube, layout), adjoint_gradient_function(rollout)]
        graphs += [linearise_function(rollout), seed_function(rollout), move_function(rollout)]
        if layout.is_enumerable:
            graphs.append(vertex_costs_function(rollout))
        self.tube, box_bound, adjoint_gradient, linearise, seed, move, *vertex_costs = compiled(
            graphs, progress
        )
        self.box_bound = Kernel(box_bound, shared, 32 if tube.nnz_out() < 20_000 else 2)
        self.adjoint_gradient = Kernel(adjoint_gradient, shared, 32)
        self.linearise = Kernel(linearise, shared, min(max(len(self.policy), 40), 96))
        self.vertex_costs = Kernel(vertex_costs[0], shared) if vertex_costs else None
        self._seed, self._move = Kernel(seed, shared), Kernel(move, shared)

    def aim(self, goal: TerminalIngredients) -> None:
        """Switch to a goal of the same model."""
        if goal is not self.goal:
            self.goal = goal
            for name, array in goal.arrays.items():
                self._shared[name][:] = array

    def stage(self, interval: int, spares: int, beta: float) -> None:
        """Discount the first `interval` stages, and make `spares` more than that plain."""
        if (interval, spares, beta) != self._staged:
            self._staged = interval, spares, beta
            self.discount[:interval], self.discount[interval:] = beta**-0.5, 1
            self.feedback[: interval + spares], self.feedback[interval + spares :] = 0, 1

    def seeded(self) -> Array:
        """Give the law's gains offsets to start from, and return a copy of the result."""
        self._seed.run()
        self.policy[:] = self._seed["seed"][0]
        return self.policy.copy()

    def move(self, move: Array, bounds: Array) -> None:
        """Take a step of the master, staying between two rows of bounds."""
        self._move["move"][0] = move
        self._move.run()
        np.minimum(np.maximum(self._move["moved"][0], bounds[0]), bounds[1], out=self.policy)
