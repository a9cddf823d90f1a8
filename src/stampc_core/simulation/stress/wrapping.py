"""A sensor that wraps its angles, as most real ones do."""

from __future__ import annotations

from stampc_core.arrays import Array
from stampc_core.problem.angles import is_angle, shift_towards
from stampc_core.problem.problem import Problem
from stampc_core.simulation.loop import Plant
from stampc_core.simulation.motion import PlantMotion


class WrappingPlant:
    """A plant whose angles read within [-pi, pi], after a first sample that tells their turn."""

    def __init__(self, problem: Problem, plant: Plant) -> None:
        self._plant, self._angles, self._has_moved = plant, is_angle(problem), False
        self.motion: PlantMotion | None = getattr(plant, "motion", None)

    @property
    def state(self) -> Array:
        """The true state, which does not wrap."""
        return self._plant.state

    def measure(self) -> Array:
        """Return what the sensor reads."""
        sample = self._plant.measure()
        return sample + shift_towards(sample, 0 * sample, self._angles & self._has_moved)

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""
        self._has_moved = True
        return self._plant.advance(input)
