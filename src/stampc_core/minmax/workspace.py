"""The solver's compiled functions for one model and horizon."""

from __future__ import annotations

import math

import numpy as np

from stampc_core.events import Progress
from stampc_core.minmax.coefficients import GAIN
from stampc_core.minmax.graphs.linearise import linearise_function
from stampc_core.minmax.graphs.policies import move_function, seed_function
from stampc_core.minmax.graphs.rollout import Rollout
from stampc_core.minmax.graphs.sequences import adjoint_gradient_function, vertex_costs_function
from stampc_core.numerics.codegen import compiled
from stampc_core.numerics.kernel import Kernel
from stampc_core.prediction.layout import Layout
from stampc_core.problem.problem import Problem


class Workspace:
    """A kernel for each graph in `graphs/`.

    Attributes:
        shape: That of a policy's coefficients, which the solver keeps flat.
        most_scenarios: How many scenarios the master problem may have.
        vertex_costs: None if there are too many vertices to try.
        is_gain: 1 for each coefficient that is a gain, and else 0.
    """

    layout: Layout
    adjoint_gradient: Kernel
    linearise: Kernel
    seed: Kernel
    move: Kernel
    vertex_costs: Kernel | None

    def __init__(self, model: Problem, progress: Progress | None = None) -> None:
        rollout = Rollout(model)
        self.layout = layout = rollout.layout
        self.shape = layout.policy_shape
        self.most_scenarios = min(max(math.prod(self.shape), 40), 96)

        graphs = [adjoint_gradient_function, linearise_function, seed_function, move_function]
        graphs += [vertex_costs_function] * layout.is_enumerable
        kernels = [*map(Kernel, compiled([graph(rollout) for graph in graphs], progress))]
        self.adjoint_gradient, self.linearise, self.seed, self.move = kernels[:4]
        self.vertex_costs = kernels[4] if layout.is_enumerable else None
        self.is_gain = 1.0 * (np.indices(self.shape)[1] == GAIN).ravel()
