"""The controller on one host and the plant on another, with a bad link between them.

test_two_hosts.py runs each case in a process of its own.
"""

import pytest

from stampc_core.problem import load_problem
from stampc_ros.msg import Target
from support.hosts import FarHost
from support.probe import Probe
from support.processes import wait_until
from support.rig import Watch, start_nodes
from support.robots import SLIDER, JointRobot

STOP_INPUT = [-0.5]


@pytest.fixture(params=["request", "subscribe"])
def link(request, private_network, processes, monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    problem = load_problem(SLIDER)
    settings = {"drivers": "forward_command", "sampling": request.param}
    with FarHost() as far, Probe() as probe, JointRobot(probe.node, problem, STOP_INPUT) as robot:
        watch = Watch(probe, robot, problem)
        start_nodes(processes, SLIDER, role="plant", stop_input=STOP_INPUT, **settings)

        def start_controller():
            started = start_nodes(processes, SLIDER, far.prefix, role="controller", **settings)
            watch.wait_for_control(steps=5)
            return started["controller"]

        yield far, robot, watch, request.param, probe, start_controller


def cut_after_a_new_plan(far, watch):
    """Cut the link, and return the inputs by step of the last plan that got through."""
    before = watch.applied[-1].plan_id
    plan_id = wait_until(lambda: watch.applied[-1].plan_id > before and watch.applied[-1].plan_id)
    far.lose(100)
    trigger, rows = watch.plan(plan_id)
    assert (len(trigger.inputs), len(trigger.spare_inputs)) == (3, 3)
    return plan_id, sorted(rows)


def test_a_lossy_link_and_cuts_get_certified_inputs_or_else_the_stop_input(link):
    far, robot, watch, sampling, probe, start_controller = link
    controller = start_controller()

    # A cut that takes the next plan, and ends in time for a spare step to be the last.
    plan_id, steps = cut_after_a_new_plan(far, watch)
    wait_until(lambda: robot.step >= steps[3])
    far.lose(0)
    watch.wait_for_control(steps=6)
    played = watch.steps_under_plan(since=steps[0])
    assert played[steps[3]] == plan_id
    if sampling == "request":  # a subscription must first be discovered again, which takes longer
        assert len(played) == max(played) - min(played) + 1

    # A cut that outlasts the spare steps.
    plan_id, steps = cut_after_a_new_plan(far, watch)
    wait_until(lambda: steps[-1] + 3 in robot.inputs)
    assert watch.steps_under_plan(since=steps[0]) == dict.fromkeys(steps, plan_id)
    assert [robot.inputs[steps[-1] + later] for later in (1, 2, 3)] == [STOP_INPUT] * 3
    far.lose(0)
    watch.wait_for_control(steps=3)

    far.lose(10)
    watch.wait_for_control(steps=40)
    wait_until(lambda: far.dropped() >= 5, "packets to be lost")
    far.lose(0)
    watch.check_samples()
    watch.check_playback(STOP_INPUT)

    # The controller's host loses all that it knows.
    targets = probe.node.create_publisher(Target, "target", 10)
    wait_until(targets.get_subscription_count)
    targets.publish(Target(names=["position"], values=[0.6]))
    wait_until(lambda: watch.triggers[-1].target_state[0] == 0.6, "the new target", timeout=60)
    controller.kill()
    seen = len(watch.triggers)
    start_controller()
    wait_until(lambda: any(it.step == 0 for it in watch.triggers[seen:]), "its first trigger", 60)
    assert {trigger.target_state[0] for trigger in watch.triggers[seen:]} == {0.6}
