"""The controller, the actuator and cart_sim as real processes, against the loop without ROS."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticStatus

from stampc_ros.stamps import count
from support.nodes import Watch, simulate, start_node, start_simulation, stop_cleanly
from support.processes import wait_until
from support.tracked import OVERRIDES, SLIDER

pytestmark = pytest.mark.ros

PERIOD = 0.4
GRACE = 0.32  # so that a busy machine, too, solves in time


def check_equal(watch, expected):
    states, inputs = watch.run(expected.steps)
    np.testing.assert_array_equal(inputs, expected.inputs)
    np.testing.assert_array_equal(states, expected.states)
    wait_until(lambda: min(len(watch.plans), len(watch.triggers)) >= len(expected.triggers))
    assert len(watch.plans) == len(watch.triggers) == len(expected.triggers)


def test_in_real_time_the_controller_listens_only_at_its_triggers(processes, probe):
    overrides = ["simulation.steps=14"]
    expected, watch = simulate(overrides=overrides), Watch(probe)
    nodes = start_simulation(processes, overrides=overrides, grace=GRACE)
    nodes["controller"].wait_for("running")
    listening = []
    while nodes["cart_sim"].running:
        names = [info.node_name for info in probe.node.get_subscriptions_info_by_topic("/state")]
        listening += [time.time()] * names.count("controller")
        time.sleep(0.01)

    assert nodes["cart_sim"].wait() == 0
    check_equal(watch, expected)
    triggers = np.array([count(trigger.stamp) / 1e9 for trigger in watch.triggers])
    near = np.abs(np.subtract.outer(listening, triggers)) < PERIOD / 2
    assert near.any(axis=1).all(), "it listened between triggers"
    assert near.any(axis=0).all(), "it triggered with no subscription to be seen"
    assert len(triggers) < expected.steps / 2
    wait_until(lambda: watch.counts("controller").get("triggers") == len(triggers))
    assert watch.counts("controller")["sensor messages"] == len(triggers)
    stop_cleanly(nodes["controller"], nodes["actuator"])


def test_two_robots_run_side_by_side(processes, probe):
    robots = {
        "/left": ["simulation.steps=8"],
        "/right": ["simulation.steps=8", "simulation.initial_state.position=0.2"],
    }
    expected = {name: simulate(overrides=overrides) for name, overrides in robots.items()}
    watches = {name: Watch(probe, name) for name in robots}
    for name, overrides in robots.items():
        own_clock = "-r", f"/clock:={name}/clock"
        settings = {"sampling": "request", "namespace": name, "overrides": overrides}
        start_simulation(processes, *own_clock, lockstep=True, **settings)
    for name, watch in watches.items():
        check_equal(watch, expected[name])
        assert "sensor messages" not in watch.counts("controller")


@pytest.mark.parametrize(
    ("sampling", "overrides", "events"),
    [
        (
            "subscribe",
            [
                "controller.max_interval=4",
                "controller.spare_steps=2",
                "simulation.lost_plans=[2, 6]",
                "simulation.targets={38: {position: 0.1}, 39: {position: 0.15}}",
            ],
            {"lost plan": 2, "target": 2},
        ),
        (
            "request",
            [
                "terminal=null",
                "controller.delay_steps=1",
                "simulation.initial_state={position: 0.5, velocity: 0}",
                "simulation.targets={10: {position: 0.4}, 25: {position: 5}}",
            ],
            {"target": 1, "refused target": 1},
        ),
    ],
    ids=["lost plans", "delay and targets"],
)
def test_in_lockstep_the_run_equals_simulate(processes, probe, sampling, overrides, events):
    overrides = [*overrides, "simulation.steps=40"]
    expected, watch = simulate(overrides=overrides), Watch(probe)
    nodes = start_simulation(processes, lockstep=True, sampling=sampling, overrides=overrides)
    assert nodes["cart_sim"].wait() == 0
    check_equal(watch, expected)
    assert expected.failure is None
    assert {step for step, _ in expected.targets} <= dict(
        expected.problem.simulation.targets
    ).keys()
    wait_until(lambda: {kind: len(watch.said(kind)) for kind in events} == events, str(events))


def test_a_broken_assumption_halts_the_controller_and_ends_the_run(processes, probe):
    overrides = ["simulation.disturbances.push=0.5"]
    expected, watch = simulate(overrides=overrides), Watch(probe)
    nodes = start_simulation(processes, lockstep=True, overrides=overrides)
    assert nodes["cart_sim"].wait() == 1
    check_equal(watch, expected)
    assert watch.plans[-1].stop
    assert expected.triggers[-1].message in wait_until(lambda: watch.said("halted"))[0]
    wait_until(lambda: watch.status("controller").level == DiagnosticStatus.ERROR)


@pytest.mark.parametrize("waiting", ["controller", "actuator", "cart_sim"])
def test_any_one_node_that_has_not_found_the_recorder_holds_up_the_start(processes, probe, waiting):
    shared = {"overrides": ["simulation.steps=2"], "simulated": True}
    nodes = {
        name: start_node(processes, name, wait_for_recorder=name == waiting, **shared)
        for name in ("controller", "actuator", "cart_sim")
    }
    reason = "cart_sim is not there" if waiting == "cart_sim" else f"{waiting} finds no recorder"
    nodes["controller"].wait_for(reason)
    time.sleep(1.5)
    assert "running" not in nodes["controller"].output
    states, _ = Watch(probe).run(steps=2)
    assert states[0].tolist() == [1, 1]


def test_a_controller_refuses_an_actuator_with_another_problem(processes, probe):
    watch = Watch(probe)
    start_node(processes, "actuator", stop_input=[0], overrides=["inputs.force.max=4"])
    controller = start_node(processes, "controller")
    assert controller.wait(120) == 2
    assert "another problem" in controller.stderr and "Traceback" not in controller.stderr
    assert not watch.runs and not watch.plans


def test_a_controller_with_no_time_to_solve_names_delay_steps(processes, probe):
    Watch(probe)  # which stands in for the driver
    start_node(processes, "actuator", stop_input=[0], grace=1e-5)
    controller = start_node(processes, "controller")
    controller.wait_for("set controller.delay_steps to", timeout=120)


def test_ctrl_c_while_the_solver_is_built_is_quiet_and_leaves_no_process(
    processes, monkeypatch, tmp_path
):
    monkeypatch.setenv("STAMPC_CACHE_DIR", str(tmp_path / "cold"))
    controller = start_node(processes, "controller")
    controller.wait_for("Compiling")
    controller.press_ctrl_c()
    assert controller.wait() == 0 and "Traceback" not in controller.output
    wait_until(lambda: not controller.family(), "the compiler to end", timeout=5)


def test_a_reference_and_scheduled_online_values_give_the_run_of_simulate(processes, probe):
    overrides = [*OVERRIDES, "simulation.steps=25", "simulation.online={7: {wall: 0.3}}"]
    expected, watch = simulate(SLIDER, overrides), Watch(probe)
    start_simulation(processes, lockstep=True, problem=str(SLIDER), overrides=overrides)
    check_equal(watch, expected)
    assert [(step, it.online) for step, it in expected.changes if it.online] == [(7, {"wall": 0.3})]
    assert wait_until(lambda: watch.said("online")) == ["wall = 0.3"]
