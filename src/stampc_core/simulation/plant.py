"""The true plant that a problem file's `simulation` section describes."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import ProblemError, StampcError
from stampc_core.problem.problem import Problem, Simulation
from stampc_core.simulation.motion import Conditions, PlantMotion

__all__ = ["SimulatedPlant", "simulation_of"]


def simulation_of(problem: Problem) -> Simulation:
    """Return the problem's `simulation` section, or raise ProblemError if it has none."""
    if problem.simulation is None:
        raise ProblemError(
            "a simulated run needs this section, with `steps` and `initial_state`", "simulation"
        )
    return problem.simulation


class SimulatedPlant:
    """Moves the problem's model under its true parameters, disturbances and sensor errors.

    Each latency and each reading's offset is uniform within its bound, and the same in every run.

    Args:
        fine: Integrate finely, even if the problem's keys do not call for it.

    Attributes:
        step: How many steps have been taken.
        parameters: The true parameters of the coming step.
        disturbances: The true disturbances of the coming step.
    """

    def __init__(self, problem: Problem, fine: bool = False) -> None:
        self._settings, self._signals = problem.settings, simulation_of(problem).signals
        self._random = np.random.default_rng(0)
        self.step = 0
        self.motion = PlantMotion(problem, simulation_of(problem).initial_state, fine)
        self._read_signals()

    @property
    def state(self) -> Array:
        """The true state."""
        return self.motion.state

    def measure(self) -> Array:
        """Return what the sensors read, with NaN for a state that has none."""
        return frozen(self.motion.read(self._offsets, self._coming) + self._noise)

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""
        acted = self.parameters, self.disturbances
        self.motion.advance(input, self._coming)
        self.step += 1
        self._read_signals()
        if not np.isfinite(self.state + self._noise).all():
            raise StampcError(f"the simulated state is not finite at step {self.step}")
        return acted

    def _read_signals(self) -> None:
        signals = [frozen(np.ravel(signal.full())) for signal in self._signals(self.step)]
        self.parameters, self.disturbances, self._noise = signals
        latency = self._settings.latency * self._random.random()
        self._coming = Conditions(self.parameters, self.disturbances, latency)
        self._offsets = self._settings.sample_offset * self._random.uniform(-1, 1, len(self.state))
