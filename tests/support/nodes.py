"""Starts stampc's nodes as real processes, and watches their topics."""

import json
import signal
import threading

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Float64MultiArray

from stampc_core import Controller, load_problem
from stampc_core.simulation import offline
from stampc_ros import msg
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import stamp
from stampc_ros.stamps import count
from support.processes import wait_until

MODULES = {
    "controller": "stampc_ros.nodes.controller",
    "actuator": "stampc_ros.nodes.actuator",
    "cart_sim": "cart_sim.node",
}


def start_node(processes, name, *arguments, namespace="/", problem="cart", **parameters):
    words = ["--ros-args", "-r", f"__ns:={namespace}", *arguments]
    for key, value in {"problem": problem, **parameters}.items():
        if value not in ([], ()):  # ROS cannot parse an empty list
            words += ["-p", f"{key}:={json.dumps(value)}"]
    return processes.module(MODULES[name], *words)


def start_simulation(processes, *arguments, lockstep=False, sampling="subscribe", **shared):
    """Start all three nodes, and return them by name. They wait for a `Watch`."""
    shared.setdefault("wait_for_recorder", True)
    link = {"simulated": True, "use_sim_time": lockstep, "sampling": sampling}
    return {
        name: start_node(processes, name, *arguments, lockstep=lockstep, **shared, **own)
        for name, own in (("controller", link), ("actuator", link), ("cart_sim", {}))
    }


def simulate(problem="cart", overrides=()):
    """Return the run that the nodes should equal. It also warms the cache for them."""
    return offline.simulate(Controller(load_problem(problem, overrides=overrides))).run


def stop_cleanly(*nodes):
    for node in nodes:
        node.signal(signal.SIGINT)
    for node in nodes:
        assert node.wait() == 0
        assert "Traceback" not in node.output


class Watch:
    """All that is said in one namespace. The nodes take it for a recorder, and can wait for it."""

    def __init__(self, probe, namespace=""):
        node = probe.another_node("stand_in_recorder", namespace)

        def listen(kind, topic):
            return probe.listen(kind, topic, qos.latched(1000), node)

        listen(msg.State, "state")
        self.namespace = namespace
        self.runs = listen(msg.RunInfo, "run")
        self.truths = listen(msg.Truth, "truth")
        self.plans = listen(msg.InputSequence, "plan")
        self.triggers = listen(msg.Trigger, "trigger")
        self.applied = listen(msg.AppliedInput, "applied")
        self.events = listen(msg.Event, "events")
        self.commands = probe.listen(Float64MultiArray, f"{namespace}/command")
        self.diagnostics = probe.listen(DiagnosticArray, "/diagnostics")

    def said(self, kind):
        return [event.message for event in self.events if event.kind == kind]

    def status(self, node):
        """Return the node's latest diagnostic status."""
        name = f"{self.namespace}/{node}"
        return wait_until(
            lambda: [s for d in self.diagnostics for s in d.status if s.name == name], name
        )[-1]

    def counts(self, node):
        return {pair.key: int(pair.value) for pair in self.status(node).values}

    def run(self, steps):
        """Return the true states and the applied inputs of a simulated run, once all are in."""
        wait_until(lambda: len(self.truths) == steps + 1, "every state")
        instants = [count(truth.stamp) for truth in self.truths[:-1]]
        wait_until(lambda: self.applied and count(self.applied[-1].stamp) >= instants[-1])
        inputs = {count(applied.stamp): applied.values for applied in self.applied}
        return np.array([t.state for t in self.truths]), np.array([inputs[i] for i in instants])


class Clock:
    """Simulated time, which runs at `speed` times the wall's and can be set by hand."""

    TICK = 0.01  # s

    def __init__(self, probe, now, speed=0.0):
        self.now, self.speed = now, speed
        self._lock = threading.Lock()
        self._publisher = probe.node.create_publisher(ClockMessage, "/clock", 1)
        probe.node.create_timer(self.TICK, lambda: self.shift(round(self.speed * self.TICK * 1e9)))

    def set(self, now):
        self.shift(now - self.now)

    def shift(self, by):
        with self._lock:
            self.now += by
            self._publisher.publish(ClockMessage(clock=stamp(self.now)))
