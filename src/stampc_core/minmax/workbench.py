"""The compiled graphs of one model, and the arrays that they share."""

from __future__ import annotations

import numpy as np

from stampc_core.kernel import Kernel
from stampc_core.minmax.cell import cell_function
from stampc_core.minmax.goal import Goal
from stampc_core.minmax.rollout import Rollout
from stampc_core.native import Progress, compiled
from stampc_core.sets.tube import Layout, tube_function


class Workbench:
    """Where a plan is worked on: every kernel reads `state`, `law` and the goal from here."""

    def __init__(self, goal: Goal, progress: Progress | None = None) -> None:
        self.layout = layout = Layout.of(goal.problem)
        self.state = np.zeros(layout.states)
        self.law = np.zeros(layout.horizon * 3 * layout.inputs)
        self.discount, self.feedback = np.ones(layout.horizon), np.ones(layout.horizon)
        self.goal = goal
        self._shared = {name: array.copy() for name, array in goal.arrays.items()}
        self._shared |= {"state": self.state, "law": self.law}
        self._shared |= {"discount": self.discount, "feedback": self.feedback}

        tube, rollout = tube_function(goal.problem), Rollout(goal.problem)
        graphs = [tube, cell_function(tube, layout), rollout.probe(), rollout.linearise()]
        self.tube, cell, probe, linearise, *sweep = compiled(graphs + rollout.sweeps(), progress)
        self.cell = Kernel(cell, self._shared, 32 if tube.nnz_out() < 20_000 else 2)
        self.probe = Kernel(probe, self._shared, 64)
        self.linearise = Kernel(linearise, self._shared, min(max(len(self.law), 40), 96))
        self.sweep = Kernel(sweep[0], self._shared) if sweep else None

    def aim(self, goal: Goal) -> None:
        """Switch to a goal of the same model."""
        if goal is not self.goal:
            self.goal = goal
            for name, array in goal.arrays.items():
                self._shared[name][:] = array
