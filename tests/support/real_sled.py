"""A sled that moves in continuous time, solved by hand, with late inputs and readings."""

import functools
from dataclasses import dataclass, field

import numpy as np

from stampc_core import Budget, Controller
from stampc_core.problem import parse_problem
from stampc_core.problem.problem import is_measured, noise_bounds

SLED = """
format: 2
period: 0.1
states:
  x: {min: -1, max: 1, noise: 0.001}
  v: {min: -2, max: 2, noise: 0.01}
inputs: {f: {min: -4, max: 4}}
parameters: {m: {min: 0.9, max: 1.1, rate: 0}}
disturbances: {d: {min: -0.05, max: 0.05}}
derivative: {x: v, v: (f + d) / m}
substeps: 1
cost: {Q: [10, 1], R: [0.1]}
controller: {horizon: 7, max_interval: 3}
"""
UNMEASURED = "states.v.measured=false", "states.v.initial=[-0.1, 0.1]"


@functools.cache
def _built(overrides, stamped):
    return Controller(parse_problem(SLED, overrides), stamped=stamped)


def controller_of(*overrides, stamped=False):
    controller = _built(overrides, stamped)
    controller.reset()
    return controller


@dataclass
class RealSled:
    """Each error is at either end of its range. By default the offset is the declared one."""

    controller: Controller
    state: tuple = (0.5, 0.05)
    mass: float = 1.08
    offset: float | None = None
    age: float = 0.0
    seed: int = 0
    decisions: list = field(default_factory=list)
    farthest: float = 0.0

    def run(self, steps, fails=lambda k: False):
        """Assert that the truth is in each tube. End early at a violation or a stop."""
        problem, random = self.controller.problem, np.random.default_rng(self.seed)
        settings, state, step = problem.settings, np.array(self.state, dtype=float), 0
        noise = noise_bounds(problem)
        offset = settings.sample_offset if self.offset is None else self.offset
        latency = settings.latency
        queue, force, push = [0.0] * settings.delay_steps, 0.0, 0.0
        while step < steps:
            ages = random.uniform(0, self.age, 2)
            times = -ages + offset * random.choice([-1, 1], 2)
            # After the step, a committed input may already act.
            forces = np.where(times > 0, (queue or [force])[0], force)
            sample = [self._moved(state, forces[i] + push, times[i])[i] for i in range(2)]
            sample = np.where(
                is_measured(problem), sample + noise * random.choice([-1, 1], 2), np.nan
            )
            budget = Budget(checkpoints=0 if fails(step) else None)
            decision = self.controller.step(sample, budget=budget, ages=ages if self.age else None)
            self.decisions.append(decision)
            if decision.status.value in ("stopped", "violation"):
                break
            for (sent,), bounds in zip(decision.inputs, decision.tube, strict=False):
                assert (np.maximum(bounds[:, 0] - state, state - bounds[:, 1]) < 1e-12).all(), (
                    "it left its tube"
                )
                late, push = (
                    latency * random.integers(2),
                    0.05 * random.choice([-1, 1]),
                )
                state = self._moved(state, force + push, late)
                force, *queue = *queue, sent
                for _ in range(10):
                    state = self._moved(state, force + push, (problem.period - late) / 10)
                    self.farthest = max(self.farthest, abs(state[0]))
                step += 1
        self.state = state
        return self

    @property
    def statuses(self):
        return {decision.status.value for decision in self.decisions}

    def _moved(self, state, force, time):
        return state + time * np.array([state[1] + time * force / self.mass / 2, force / self.mass])
