"""Real nodes in a run that goes wrong with no limit broken, and what they say about it."""

import sys

import pytest

pytest.importorskip("rclpy")

from stampc_ros import msg
from stampc_ros.nodes.conversion import stamp
from support.bench import GRID, Bench
from support.nodes import Clock, Watch, simulate, start_node, start_simulation
from support.processes import wait_until
from support.robots import SLIDER

pytestmark = pytest.mark.ros

NAV2 = """
import rclpy
from nav_msgs.msg import Path
rclpy.init()
node = rclpy.create_node("planner_server")
node.create_publisher(Path, "plan", 1)
rclpy.spin(node)
"""


def warned(watch, node, *words):
    def found():
        statuses = (status for array in list(watch.diagnostics) for status in array.status)
        texts = (it.message for it in statuses if it.name == f"/{node}" and it.level != it.OK)
        return any(all(word in text for word in words) for text in texts)

    wait_until(found, f"a diagnostic of the {node} with {words}")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["controller.time_budget=1e-6"], ["sustained fallbacks", "time budget ran out"]),
        ([f"simulation.lost_plans={list(range(1000))}"], ["no progress", "no nearer"]),
    ],
    ids=["fallbacks", "no progress"],
)
def test_a_run_that_does_not_do_its_job_shows_in_the_log_and_the_diagnostics(
    processes, probe, overrides, words
):
    watch = Watch(probe)
    settings = {"overrides": [*overrides, "simulation.steps=100000"], "stop_input": [-0.5]}
    nodes = start_simulation(processes, lockstep=True, problem=str(SLIDER), **settings)
    for word in words:
        nodes["controller"].wait_for(word, timeout=30)
    warned(watch, "controller", *words)
    assert nodes["controller"].output.count(words[0]) == 1
    if words[0] == "no progress":
        assert len(wait_until(lambda: watch.said("no progress"))) == 1


def test_a_slow_clock_gives_the_solver_more_time(processes, probe):
    """A step takes 0.1 ms on the clock, which is too short for a solve, and 0.2 s on the wall."""
    settings = {"problem": str(SLIDER), "overrides": ["period=0.0001", "simulation.steps=100000"]}
    simulate(SLIDER, ["period=0.0001", "simulation.steps=1"])
    watch = Watch(probe)
    Clock(probe, 10**9, speed=0.0005)
    settings |= {"use_sim_time": True, "sampling": "request", "lead": 0.00005}
    for name in ("cart_sim", "actuator", "controller"):
        start_node(processes, name, stop_input=[0], wait_for_recorder=True, **settings)
    wait_until(lambda: len(watch.triggers) >= 8, "triggers", timeout=60)
    assert sum(trigger.status == "optimal" for trigger in watch.triggers[:8]) >= 5


@pytest.mark.parametrize("simulated", ["controller", "actuator"])
def test_use_sim_time_on_one_node_is_named_and_no_plan_is_made(processes, probe, simulated):
    watch = Watch(probe)
    Clock(probe, 10**9, speed=1)
    nodes = {
        name: start_node(processes, name, stop_input=[0], use_sim_time=name == simulated)
        for name in ("controller", "actuator")
    }
    for name, node in nodes.items():
        node.wait_for(f"the {simulated} has use_sim_time and the", timeout=30)
        warned(watch, name, f"the {simulated} has use_sim_time and the")
    nodes["controller"].wait_for("waiting: the actuator's clock is seconds or more from")
    assert not watch.runs


def test_another_type_on_the_plan_topic_is_named(processes, probe):
    watch = Watch(probe)
    processes.start(sys.executable, "-c", NAV2)
    clashing = start_node(processes, "actuator", stop_input=[0])
    remapped = start_node(processes, "controller", "-r", "plan:=stampc/plan")
    clashing.wait_for("/planner_server uses /plan with the type nav_msgs/msg/Path", timeout=30)
    warned(watch, "actuator", "type clash on plan", "remap")
    remapped.wait_for("waiting")
    seen = len(watch.diagnostics)
    wait_until(lambda: len(watch.diagnostics) > seen + 6, "every topic to be looked at")
    assert "clash" not in remapped.output


def standing_cart(probe, clock, position):
    """Publish the state of a cart that no input moves, at every step."""
    states = probe.node.create_publisher(msg.State, "state", 10)

    def publish():
        nearest = GRID.instant(GRID.step_at(clock.now + GRID.period // 4))
        states.publish(msg.State(stamp=stamp(nearest), values=[position, 0.0]))

    probe.node.create_timer(0.01, publish)


def test_a_controller_that_cannot_know_the_target_holds_and_says_so(processes, probe):
    bench = Bench(processes, probe, sampling="request")
    bench.play(1, [0.1])  # from a controller that did not tell its target
    standing_cart(probe, bench.clock, 0.7)
    bench.clock.speed = 1
    controller = start_node(processes, "controller", use_sim_time=True, sampling="request")
    wait_until(lambda: bench.watch.triggers, "a trigger", timeout=60)
    first = bench.watch.triggers[0]
    assert list(first.target_state) == list(first.waypoint) == pytest.approx([0.7, 0], abs=1e-4)
    controller.wait_for("does not know their target; holding at position = 0.7")
    warned(bench.watch, "controller", "target unknown", "holding")


def test_a_target_that_comes_before_the_first_plan_is_the_first_target(processes, probe):
    watch, clock = Watch(probe), Clock(probe, GRID.instant(100), speed=1)
    settings = {"use_sim_time": True, "sampling": "request", "stop_input": [0]}
    nodes = [start_node(processes, name, **settings) for name in ("controller", "actuator")]
    targets = probe.node.create_publisher(msg.Target, "target", 10)
    nodes[0].wait_for("is silent")
    wait_until(lambda: targets.publish(msg.Target()) or watch.said("refused target"), "a reply")
    targets.publish(msg.Target(names=["position"], values=[-1.0]))
    targets.wait_for_all_acked()
    standing_cart(probe, clock, 0.7)
    wait_until(lambda: watch.triggers, "a trigger", timeout=60)
    assert list(watch.triggers[0].target_state) == [-1, 0]

    # The cart does not obey, and a subscriber that drives nothing is one way for that to be.
    nodes[0].wait_for("halted")
    assert "check that the driver is active" in nodes[0].output
    warned(watch, "controller", "check that the driver is active")
