"""A node that simulates the plant of any problem file."""

from __future__ import annotations

import stampc_ros.msg as msg
from cart_sim.plant_node import PlantNode
from stampc_core.arrays import Array, frozen
from stampc_core.events import Event
from stampc_core.link.grid import nanoseconds
from stampc_core.simulation.plant import SimulatedPlant
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import flat, stamp
from stampc_ros.nodes.parameters import CommonParameters

_INPUT_WAIT = nanoseconds(0.002)


class SimulatorNode(PlantNode):
    """Publishes the state at every step, and applies what the actuator says that it applied."""

    ROLE = "cart_sim"

    def __init__(self) -> None:
        super().__init__()
        self.set_up_plant(CommonParameters)
        self._plant = SimulatedPlant(self.problem)
        self._held = self.problem.setpoint.input
        self._wait_until: int | None = None
        self._states = self.create_publisher(msg.State, topics.STATE, qos.latched(10))

    def run_until(self, now: int) -> int | None:
        """Take the step that is due, once its input has come or is overdue."""
        if self.due is None:
            return None
        if self.taken and self.grid.jumped_back(self.grid.instant(self.due - 1), now):
            self.due, self.applied = self.grid.step_from(now), {}
        if now >= self.grid.instant(self.due):
            if not self.has_input():  # after a stall it may have arrived but not been read
                self._wait_until = self._wait_until or now + _INPUT_WAIT
                if now < self._wait_until:
                    return self._wait_until
            self.take_step(self.due)
        return self.grid.instant(self.due)

    def move_to(self, step: int) -> tuple[Array, Array, Array]:
        """Step the problem's model, and publish what its sensor reads."""
        plant, self._wait_until = self._plant, None
        if self.taken:
            if self.has_input():
                self._held = frozen(self.applied[step - 1].values)
            else:
                self.publish_event(Event(step - 1, "no input", "the plant kept its last input"))
            plant.advance(self._held)
        instant = stamp(self.grid.instant(step))
        self._states.publish(msg.State(stamp=instant, values=flat(plant.measure())))
        return plant.state, plant.parameters, plant.disturbances
