"""Runs and bags for tests of what comes after control, made without the cost of a solver."""

import dataclasses
import functools
import hashlib
import json
import math
from pathlib import Path
from unittest import mock

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, Reader, StoragePlugin, Writer

from stampc_core import Controller
from stampc_core.control.guidance import Guidance
from stampc_core.decision import Decision, Status
from stampc_core.problem import load_problem
from stampc_core.problem.problem import ranges
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.offline import simulate
from stampc_core.simulation.plant import SimulatedPlant
from stampc_ros import heartbeat
from stampc_ros.bags.definitions import typestore
from stampc_ros.cli import main

SKATER = Path(__file__).parent / "models" / "skater.yaml"
CART_GAIN = np.array([[-0.7797, -1.1029]])


class LinearLaw:
    """Plays u = Kx along the nominal model for three steps at a time, in a controller's place."""

    def __init__(self, problem, gain=CART_GAIN, statuses=None):
        self.problem, self.gain, self.target = problem, gain, problem.setpoint
        self.statuses = statuses or {}
        self.now = None
        self.guidance = Guidance(problem, None)  # it follows no reference, so it needs no targets

    def step(self, state, applied, committed, budget=None):
        problem = self.problem
        self.now = 0 if self.now is None else self.now + len(applied)
        nominal = [sum(ranges(group)) / 2 for group in (problem.parameters, problem.disturbances)]
        states, inputs = [np.array(state)], []
        for _ in range(3):
            inputs.append(self.target.input + self.gain @ (states[-1] - self.target.state))
            states.append(problem.dynamics(states[-1], inputs[-1], *nominal).full().ravel())
        status, message = self.statuses.get(self.now, (Status.OPTIMAL, ""))
        none = np.empty((0, len(problem.inputs)))
        spread = 0.05 * np.arange(4)[:, None]
        return Decision(
            step=self.now,
            state=states[0],
            inputs=none if status is Status.STOPPED else np.array(inputs),
            spare_inputs=none,
            committed=committed,
            status=status,
            certified=status not in (Status.VIOLATION, Status.STOPPED),
            message=message,
            beta=1.1,
            values=states[0] @ states[0] + 0.02 * np.arange(1, problem.settings.max_interval + 1),
            parameter_bounds=np.column_stack(ranges(problem.parameters)),
            tube=np.stack([states - spread, states + spread], axis=-1),
            target=self.target.state,
            seconds=0.002,
        )


def outcome_of(problem, **law):
    simulation = problem.simulation
    return close_loop(
        problem,
        LinearLaw(problem, **law),
        SimulatedPlant(problem),
        simulation.steps,
        lost_plans=simulation.lost_plans,
    )


def cart(*overrides, **law):
    return outcome_of(load_problem("cart", overrides=overrides), **law)


@functools.cache
def skater():
    """Return the simulation of the skater, which does use the solver. Its post moves at step 10."""
    return simulate(Controller(load_problem(SKATER)))


def as_a_robot_sees_it(run, only_at_triggers=False):
    states = run.measurements.copy()
    if only_at_triggers:
        states[np.setdiff1d(np.arange(len(states)), run.triggers.step)] = np.nan
    blind = {"measurements": None, "parameters": None, "disturbances": None}
    return dataclasses.replace(run, states=states, truth=False, **blind)


def messages_of(bag):
    """Return (topic, type, time, data) for each message, as rosbags' own reader finds them."""
    with Reader(bag) as reader:
        return [(c.topic, c.msgtype, time, bytes(data)) for c, time, data in reader.messages()]


def edited(messages, topic, edit):
    """Pass each decoded message of a topic to `edit`, which changes it in place."""
    store, result = typestore(), []
    for name, kind, time, data in messages:
        if name == topic:
            message = store.deserialize_cdr(data, kind)
            edit(message)
            data = bytes(store.serialize_cdr(message, kind))
        result.append((name, kind, time, data))
    return result


def rerecord(messages, path, storage="mcap", compression="none"):
    """Write messages with rosbags' own writer, which shares no code with ours."""
    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, kind, time, data in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=typestore())
            writer.write(connections[topic], time, data)
    return path


def fingerprint(folder):
    """Return everything about a folder's files that reading must leave alone."""
    return {
        path.name: (hashlib.sha256(path.read_bytes()).hexdigest(), path.stat().st_mtime_ns)
        for path in folder.iterdir()
    }


def stampc(capsys, *words):
    """Run a command in this process. Return its status, its output (parsed, if JSON) and errors."""
    capsys.readouterr()
    with mock.patch.object(heartbeat, "PERIOD", math.inf):  # beats depend on the machine's speed
        status = main([str(word) for word in words])
    out, err = capsys.readouterr()
    return status, json.loads(out) if "--json" in words else out, err
