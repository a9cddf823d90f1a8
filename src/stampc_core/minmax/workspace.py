"""The solver's compiled functions for one model and horizon."""

from __future__ import annotations

import math

from stampc_core.events import Progress
from stampc_core.minmax.graphs.linearise import linearise_function
from stampc_core.minmax.graphs.policies import move_function, seed_function
from stampc_core.minmax.graphs.rollout import Rollout
from stampc_core.minmax.graphs.scaling import scaling_function
from stampc_core.minmax.graphs.sequences import adjoint_gradient_function, vertex_costs_function
from stampc_core.numerics.codegen import compiled
from stampc_core.numerics.kernel import Kernel
from stampc_core.problem.problem import Problem


class Workspace:
    """A kernel for each graph in `graphs/`.

    Attributes:
        shape: That of a policy's coefficients, which the solver keeps flat.
        most_scenarios: How many scenarios the master problem may have.
        vertex_costs: None if there are too many vertices to try.
    """

    def __init__(self, model: Problem, progress: Progress | None = None) -> None:
        rollout = Rollout(model)
        self.layout = layout = rollout.layout
        self.shape = layout.policy_shape
        self.most_scenarios = min(max(math.prod(self.shape), 40), 96)

        graphs = [adjoint_gradient_function, linearise_function, seed_function, move_function]
        graphs += [scaling_function] + [vertex_costs_function] * layout.is_enumerable
        functions = compiled([graph(rollout) for graph in graphs], progress)
        adjoint_gradient, linearise, seed, move, scaling, *vertex_costs = functions
        self.adjoint_gradient = Kernel(adjoint_gradient, ["sequence"])
        self.linearise = Kernel(linearise, ["sequence", "selector"], capacity=self.most_scenarios)
        self.seed, self.move, self.scaling = Kernel(seed), Kernel(move), Kernel(scaling)
        self.vertex_costs = Kernel(vertex_costs[0]) if vertex_costs else None
