"""What the real processes do when one of them dies, or the clock misbehaves."""

import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")

from stampc_ros import msg
from stampc_ros.stamps import count
from support.nodes import Clock, Watch, simulate, start_node, stop_cleanly
from support.processes import wait_until

pytestmark = pytest.mark.ros

PERIOD, STOP = 400_000_000, 0.01
OVERRIDES = ["controller.max_interval=3", "controller.spare_steps=2", "simulation.steps=100000"]


class Loop:
    """The cart on a clock that the test runs."""

    def __init__(self, processes, probe, overrides):
        self.overrides = [*OVERRIDES, *overrides]
        simulate(overrides=[*OVERRIDES, "simulation.steps=1"])
        self.processes, self.probe, self.watch = processes, probe, Watch(probe)
        self.clock = Clock(probe, 1000 * PERIOD, speed=2)
        self.nodes = {}
        for name in ("cart_sim", "actuator", "controller"):
            self.start(name)
        self.wait_for_control()

    def start(self, name):
        self.nodes[name] = start_node(
            self.processes,
            name,
            overrides=self.overrides,
            use_sim_time=True,
            simulated=True,
            sampling="request",
            stop_input=[STOP],
            clock_timeout=0.5,
            wait_for_recorder=True,
        )

    def wait_for_control(self):
        """Return once two plans that are still to be made have been played."""
        watch, known = self.watch, max((plan.id for plan in self.watch.plans), default=0)
        seen = len(watch.applied)
        wait_until(
            lambda: len({a.plan_id for a in watch.applied[seen:] if a.plan_id > known}) >= 2,
            "two new plans to be played",
            timeout=60,
        )

    def move_to(self, position):
        targets = self.probe.node.create_publisher(msg.Target, "target", 10)
        wait_until(targets.get_subscription_count)
        targets.publish(msg.Target(names=["position"], values=[position]))
        triggers = self.watch.triggers
        wait_until(lambda: triggers[-1].target_state[0] == position, "the new target", timeout=60)
        self.wait_to_rest_at(position)

    def wait_to_rest_at(self, position):
        truths = self.watch.truths
        wait_until(lambda: np.allclose(truths[-1].state, [position, 0], atol=0.1), "the cart")

    def restart_controller(self):
        """Return the triggers of the new process, once it is in control."""
        seen = len(self.watch.commands)
        self.nodes["controller"].kill()
        self.wait_for_stop(seen)
        seen = len(self.watch.triggers)
        self.start("controller")
        self.wait_for_control()
        return self.watch.triggers[seen:]

    def wait_for_stop(self, seen):
        wait_until(lambda: [STOP] in [list(c.data) for c in self.watch.commands[seen:]], "a stop")

    def check_that_only_checked_inputs_acted(self):
        plans = {plan.id: plan for plan in self.watch.plans}
        for applied in list(self.watch.applied):
            if applied.plan_id:
                plan = plans[applied.plan_id]
                row = (count(applied.stamp) - count(plan.start)) // PERIOD
                assert plan.certified and row >= 0 and applied.values[0] == plan.inputs[row]
            else:
                assert list(applied.values) == [STOP]
        assert all(abs(truth.state[0]) <= 2 for truth in list(self.watch.truths))


@pytest.fixture
def loop(processes, probe, request):
    running = Loop(processes, probe, getattr(request, "param", ()))
    yield running
    running.check_that_only_checked_inputs_acted()


def test_a_killed_controllers_plan_is_played_out_and_a_new_one_takes_over(loop):
    watch, seen = loop.watch, len(loop.watch.commands)
    loop.nodes["controller"].kill()
    loop.wait_for_stop(seen)
    wait_until(lambda: not watch.applied[-1].plan_id)
    last_id = max(applied.plan_id for applied in watch.applied)
    last = next(plan for plan in watch.plans if plan.id == last_id)
    assert last.spare_steps == 2
    assert [a.values[0] for a in watch.applied if a.plan_id == last_id] == list(last.inputs)

    loop.start("controller")
    loop.wait_for_control()
    assert len(watch.runs) == 2


@pytest.mark.parametrize("loop", [["controller.on_violation=steer"]], ids=["steer"], indirect=True)
def test_a_restarted_controller_carries_on_to_the_target_in_force(loop, tmp_path):
    """A new actuator learns the target too. As in the next test, the plant may miss its inputs."""
    bag = tmp_path / "bag"
    recorder = loop.processes.module("stampc_ros.nodes.recorder", "--ros-args", "-p", f"bag:={bag}")
    # cart_sim keeps its last force while there is no actuator, and here the spring holds the cart.
    loop.move_to(-0.8)
    stop_cleanly(loop.nodes["actuator"])
    wait_until(lambda: "does not answer" in loop.watch.status("controller").message)
    loop.start("actuator")
    loop.wait_for_control()

    triggers = loop.restart_controller()
    assert {trigger.target_state[0] for trigger in triggers} == {-0.8}
    assert "carrying on" in loop.watch.said("target")[-1]
    loop.wait_to_rest_at(-0.8)

    stop_cleanly(loop.nodes["controller"], recorder)
    replay = loop.processes.stampc("replay", bag)
    assert replay.wait() == 0


@pytest.mark.parametrize("loop", [["controller.on_violation=steer"]], ids=["steer"], indirect=True)
def test_a_restarted_actuator_begins_with_the_stop_input_and_then_gets_plans(loop):
    """The controller may discover the new actuator before the plant does.

    The plant then misses inputs, which is a true violation of the model. No other one may occur.
    """
    watch = loop.watch
    loop.nodes["actuator"].kill()
    wait_until(lambda: "does not answer" in watch.status("controller").message, "a diagnostic")
    commands, triggers = len(watch.commands), len(watch.triggers)
    # The watch may discover the new actuator last of all, so no plan is made until it has.
    loop.nodes["controller"].signal(signal.SIGSTOP)
    try:
        loop.start("actuator")
        wait_until(lambda: watch.commands[commands:], "the new actuator's first command")
    finally:
        loop.nodes["controller"].signal(signal.SIGCONT)
    loop.wait_for_control()
    assert np.isnan(watch.triggers[triggers].applied).any(), "the gap must count as unknown"
    assert list(watch.commands[commands].data) == [STOP]
    if any(trigger.status == "violation" for trigger in watch.triggers):
        resumed = count(watch.triggers[triggers].stamp)
        assert any(e.kind == "no input" and count(e.stamp) >= resumed for e in watch.events)


def test_a_paused_clock_brings_the_stop_input_until_it_runs_again(loop):
    seen = len(loop.watch.commands)
    loop.clock.speed = 0
    loop.wait_for_stop(seen)
    wait_until(lambda: loop.watch.said("clock paused"))
    loop.clock.speed = 2
    loop.wait_for_control()


def test_after_the_clock_jumps_back_control_starts_afresh_with_the_same_target(loop, probe):
    watch = loop.watch
    targets = probe.node.create_publisher(msg.Target, "target", 10)
    wait_until(targets.get_subscription_count)
    targets.publish(msg.Target(names=["position"], values=[9.0]))
    wait_until(lambda: watch.said("refused target"), "a refusal", timeout=60)
    targets.publish(msg.Target(names=["position"], values=[0.3]))
    wait_until(lambda: watch.triggers[-1].target_state[0] == 0.3, "the new target", timeout=60)

    seen = len(watch.commands)
    loop.clock.shift(-500 * PERIOD)
    loop.wait_for_stop(seen)
    loop.wait_for_control()
    assert len(watch.said("clock jump")) == 2
    assert [trigger.reset for trigger in watch.triggers].count(True) == 1
    assert watch.triggers[-1].target_state[0] == 0.3
