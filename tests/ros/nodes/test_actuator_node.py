"""A real actuator process, with the test in the controller's place and in charge of the clock."""

import signal

import pytest

pytest.importorskip("rclpy")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters, GetParameters
from std_srvs.srv import Trigger

from stampc_core.link.grid import Grid
from stampc_ros import msg
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import count, duration, plan_message
from support.nodes import Clock, Watch, start_node
from support.processes import wait_until
from support.scripted import cart, plan

pytestmark = pytest.mark.ros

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


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_driver_with_the_stop_input(processes, probe, number):
    bench = Bench(processes, probe)
    bench.play(1, [2, 3])
    bench.process.signal(number)
    assert bench.process.wait() == 0
    bench.commanded(STOP)
    assert "Traceback" not in bench.process.output


def test_bad_plans_are_counted_while_the_good_one_plays_out(processes, probe):
    bench = Bench(processes, probe)
    bench.play(1, [2, 3])
    bench.send(1, [2, 3])
    bench.send(2, [float("nan")])
    bench.send(2, [9])
    bench.send(2, [1], problem_digest=1)
    bench.send(2, [1], period=duration(10**8))
    wait_until(lambda: bench.watch.counts("actuator").get("refused plan") == 5, "five refusals")
    for _ in range(3):
        bench.next_step()
    assert [list(a.values) for a in bench.watch.applied[-3:]] == [[2], [3], [STOP]]
    assert {command.data[0] for command in bench.watch.commands} == {2, 3, STOP}
    bench.commanded(STOP)


def test_a_stop_is_latched_until_it_is_reset(processes, probe):
    bench = Bench(processes, probe)
    bench.play(1, [2, 3])
    assert probe.call(Trigger, "stop").success
    bench.commanded(STOP)
    bench.next_step()
    bench.send(2, [4])
    wait_until(lambda: bench.watch.said("refused plan"), "a refusal")
    assert "reset" in bench.watch.said("refused plan")[0]
    assert probe.call(Trigger, "reset").success
    bench.play(3, [1.5], follows=1)
    assert not {3, 4} & {command.data[0] for command in bench.watch.commands}


def test_a_lifecycle_manager_can_run_it(processes, probe):
    bench = Bench(processes, probe, autostart=False)
    assert bench.state() == "unconfigured"
    impossible = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_DEACTIVATE))
    client = probe.node.create_client(ChangeState, "actuator/change_state")
    wait_until(client.service_is_ready)
    client.call_async(impossible)
    assert bench.transition(Transition.TRANSITION_CONFIGURE)
    assert (bench.state(), bench.watch.commands) == ("inactive", [])

    assert bench.transition(Transition.TRANSITION_ACTIVATE)
    bench.next_step()
    bench.play(1, [2, 3])
    assert bench.transition(Transition.TRANSITION_DEACTIVATE)
    bench.commanded(STOP)
    assert bench.transition(Transition.TRANSITION_INACTIVE_SHUTDOWN)
    assert bench.process.wait() == 0


def test_parameters_are_declared_with_their_ranges(processes, probe):
    start_node(processes, "actuator", stop_input=[0], clock_timeout=2)
    names = ["clock_timeout"]
    described = probe.call(
        DescribeParameters, "actuator/describe_parameters", DescribeParameters.Request(names=names)
    ).descriptors[0]
    assert described.read_only and "stood still" in described.description
    assert described.floating_point_range[0].to_value == 3600
    got = probe.call(GetParameters, "actuator/get_parameters", GetParameters.Request(names=names))
    assert got.values[0].double_value == 2.0


def test_a_node_that_is_set_up_wrongly_says_so_and_does_not_run(processes, tmp_path):
    file = tmp_path / "nodes.yaml"
    file.write_text("actuator:\n  ros__parameters:\n    grace: 0.01\n")
    started = {
        "needs the parameter 'stop_input'": start_node(processes, "actuator"),
        "shorter than the period": start_node(processes, "actuator", stop_input=[0], grace=1),
        "as a float": start_node(processes, "actuator", stop_input=[0, 0.5]),
        "no section for the node /left/actuator": start_node(
            processes, "actuator", "--params-file", file, namespace="/left", stop_input=[0]
        ),
    }
    for cause, process in started.items():
        assert process.wait() == 2
        assert cause in process.stderr and "Traceback" not in process.stderr
