"""A real actuator process: its plans, its stops and its lifecycle."""

import signal

import pytest

pytest.importorskip("rclpy")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import DescribeParameters, GetParameters
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import duration
from support.bench import GRID, STOP, Bench
from support.nodes import start_node
from support.processes import wait_until

pytestmark = pytest.mark.ros


def playing_to_a_lossy_driver(processes, probe, **parameters):
    """Return a bench in mid-plan, and a wait for a driver that misses the first three stops."""
    heard = probe.listen(Float64MultiArray, "command", qos.prompt(depth=100))
    bench = Bench(processes, probe, **parameters)
    wait_until(lambda: bench.next_step() or heard, "the driver to be found")
    bench.play(1, [2, 3])
    wait_until(lambda: heard[-1].data[0] == 2)
    seen = len(heard)

    def wait_for_stop():
        wait_until(lambda: len(heard) > seen + 3, "the stop to be repeated", timeout=10)
        assert {command.data[0] for command in heard[seen:]} == {STOP}

    return bench, wait_for_stop


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_driver_with_the_stop_input(processes, probe, number):
    if signal.getsignal(number) == signal.SIG_IGN and number == signal.SIGHUP:
        pytest.skip("under nohup the node ignores SIGHUP too")
    bench, wait_for_stop = playing_to_a_lossy_driver(processes, probe)
    bench.process.signal(number)
    assert bench.process.wait() == 0
    wait_for_stop()
    assert "Traceback" not in bench.process.output


def test_deactivation_repeats_the_stop_input_and_then_sends_nothing(processes, probe):
    bench, wait_for_stop = playing_to_a_lossy_driver(processes, probe)
    assert bench.transition(Transition.TRANSITION_DEACTIVATE)
    wait_for_stop()
    sent = bench.watch.commands
    wait_until(lambda: "not active" in bench.watch.status("actuator").message)
    seen = len(sent)
    bench.clock.shift(GRID.instant(2))
    bench.process.signal(signal.SIGINT)
    assert bench.process.wait() == 0
    assert len(sent) == seen


def test_a_stop_is_repeated_although_the_clock_stands_still(processes, probe):
    _, wait_for_stop = playing_to_a_lossy_driver(processes, probe)
    assert probe.call(Trigger, "stop").success
    wait_for_stop()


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
