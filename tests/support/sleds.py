"""A sled with an encoder and no sensor of speed, and runs of it that need no solver."""

import dataclasses

import numpy as np

from stampc_core.problem import parse_problem
from stampc_core.problem.problem import is_measured
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.plant import SimulatedPlant
from support.recordings import LinearLaw

SLED = """
format: 2
name: sled
period: 0.1
states:
  position: {min: -5, max: 5, noise: 0.00001, unit: m}
  velocity: {min: -5, max: 5, measured: false, initial: [-0.1, 0.1], unit: m/s}
inputs: {force: {min: -9, max: 9}}
disturbances: {push: {min: -0.01, max: 0.01}}
derivative: {position: velocity, velocity: force + push}
cost: {Q: [1, 1], R: [1]}
controller: {horizon: 5, max_interval: 3}
simulation:
  steps: 30
  initial_state: {position: 1, velocity: 0}
  disturbances: {push: 0.01 * sin(k)}
"""


def sled(*overrides):
    return parse_problem(SLED, overrides)


class _Knowing(LinearLaw):
    """Is told the true state, and claims to know it to within 0.02."""

    def __init__(self, problem, plant):
        super().__init__(problem)
        self._plant = plant

    def step(self, state, applied, committed, budget=None):
        decision = super().step(self._plant.state, applied, committed, budget)
        seen = np.where(is_measured(self.problem), state, self._plant.state + 0.01)
        return dataclasses.replace(
            decision, state=seen, tube=decision.tube + np.array([-0.02, 0.02])
        )


def sled_outcome():
    problem = sled()
    plant = SimulatedPlant(problem)
    return close_loop(problem, _Knowing(problem, plant), plant, problem.simulation.steps)
