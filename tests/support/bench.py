"""A real actuator process, with the test in the controller's place and in charge of the clock."""

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState

from stampc_core.link.grid import Grid
from stampc_ros import msg
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import plan_message
from stampc_ros.stamps import count
from support.nodes import Clock, Watch, start_node
from support.processes import wait_until
from support.scripted import cart, plan

GRID, STOP = Grid(400_000_000), -1.0


class Bench:
    def __init__(self, processes, probe, **parameters):
        self.probe, self.watch, self.step = probe, Watch(probe), 100
        self.clock = Clock(probe, GRID.instant(self.step))
        self.plans = probe.node.create_publisher(msg.InputSequence, "plan", qos.latched())
        parameters = {"stop_input": [-1], "clock_timeout": 0, **parameters}
        self.process = start_node(processes, "actuator", use_sim_time=True, **parameters)
        reports = self.watch.diagnostics
        wait_until(lambda: reports and count(reports[-1].header.stamp), "it to hear the clock")
        if parameters.get("autostart", True):
            self.next_step()
            wait_until(lambda: self.plans.get_subscription_count() == 2, "the actuator")

    def next_step(self):
        """Go to the end of the step's grace, and then to the next step's instant."""
        self.clock.set(GRID.instant(self.step) + GRID.period // 4)
        applied = self.watch.applied
        wait_until(lambda: applied and count(applied[-1].stamp) == GRID.instant(self.step))
        self.step += 1
        self.clock.set(GRID.instant(self.step))

    def send(self, id, inputs, **changes):
        message = plan_message(plan(cart(), id, self.step, inputs), GRID)
        for field, value in changes.items():
            setattr(message, field, value)
        self.plans.publish(message)

    def play(self, id, inputs, **changes):
        self.send(id, inputs, **changes)
        self.commanded(inputs[0])

    def commanded(self, value):
        commands = self.watch.commands
        wait_until(lambda: commands and list(commands[-1].data) == [value], f"the command {value}")

    def transition(self, id):
        request = ChangeState.Request(transition=Transition(id=id))
        return self.probe.call(ChangeState, "actuator/change_state", request).success

    def state(self):
        return self.probe.call(GetState, "actuator/get_state").current_state.label
