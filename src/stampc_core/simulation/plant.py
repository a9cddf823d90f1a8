"""The true plant that a problem file's `simulation` section describes."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import ProblemError, StampcError
from stampc_core.problem.problem import Problem, Simulation

__all__ = ["SimulatedPlant", "simulation_of"]


def simulation_of(problem: Problem) -> Simulation:
    """Return the problem's `simulation` section, or raise ProblemError if it has none."""
    if problem.simulation is None:
        raise ProblemError(
            "a simulated run needs this section, with `steps` and `initial_state`", "simulation"
        )
    return problem.simulation


class SimulatedPlant:
    """Steps the problem's model under its true parameters, disturbances and sensor errors.

    Attributes:
        step: How many steps have been taken.
        state: The true state.
        parameters: The true parameters of the coming step.
        disturbances: The true disturbances of the coming step.
    """

    def __init__(self, problem: Problem) -> None:
        self._dynamics = problem.dynamics
        self._signals = simulation_of(problem).signals
        self.step = 0
        self.state = frozen(simulation_of(problem).initial_state)
        self._read_signals()

    def measure(self) -> Array:
        """Return what the sensor reads."""
        return frozen(self.state + self._noise)

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""
        acted = self.parameters, self.disturbances
        self.state = frozen(np.ravel(self._dynamics(self.state, input, *acted).full()))
        self.step += 1
        self._read_signals()
        if not np.isfinite(self.measure()).all():
            raise StampcError(f"the simulated state is not finite at step {self.step}")
        return acted

    def _read_signals(self) -> None:
        signals = [frozen(np.ravel(signal.full())) for signal in self._signals(self.step)]
        self.parameters, self.disturbances, self._noise = signals
