"""A standalone controller node in this process, which is given its states and ticks by hand."""

from dataclasses import replace

import pytest

pytest.importorskip("rclpy")

import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.signals import SignalHandlerOptions

from stampc_core import Controller
from stampc_core.errors import InputError
from stampc_ros import msg
from stampc_ros.nodes import controller_base
from stampc_ros.nodes.controller_node import ControllerNode
from stampc_ros.nodes.conversion import flat, stamp
from support.nodes import simulate

pytestmark = pytest.mark.ros


@pytest.fixture
def start(domain):
    nodes = []

    def node(*parameters):
        given = ("problem:=cart", "standalone:=true", *parameters)
        words = ["--ros-args", *(word for each in given for word in ("-p", each))]
        rclpy.init(args=words, signal_handler_options=SignalHandlerOptions.NO)
        nodes.append(ControllerNode())
        nodes[-1].begin()
        return nodes[-1]

    yield node
    for each in nodes:
        each.destroy_node()
    rclpy.try_shutdown()


def play(node, run):
    for step, state in enumerate(run.states[:-1], start=1):
        message = msg.State(stamp=stamp(node.grid.instant(step)), values=flat(state))
        node.sensor.on_message("state", message, node.grid.instant(step))
        node.tick(node.now())


def test_it_waits_for_a_state_and_then_triggers_as_the_run_did(start):
    run, node = simulate(overrides=["simulation.steps=20"]), start()
    node.tick(node.now())
    assert node.health() == (DiagnosticStatus.WARN, "waiting: no state has been played")
    play(node, run)
    assert node.health() == (DiagnosticStatus.OK, "running")
    assert node.counts == {"triggers": len(run.triggers)}


def test_it_cannot_request_samples(start):
    with pytest.raises(InputError, match="no actuator to request samples from"):
        start("sampling:=request")


def test_unchecked_samples_are_all_counted_and_logged_once(start, monkeypatch, capfd):
    run, step = simulate(overrides=["simulation.steps=20"]), Controller.step
    monkeypatch.setattr(controller_base, "_REMINDER_PERIOD", 86_400.0)
    monkeypatch.setattr(
        Controller, "step", lambda *args, **more: replace(step(*args, **more), message="no bound")
    )
    node = start()
    play(node, run)
    assert node.counts["unchecked sample"] == len(run.triggers) > 3
    assert node.health() == (DiagnosticStatus.WARN, "unchecked sample: no bound")
    assert "".join(capfd.readouterr()).count("unchecked sample: no bound") == 1
