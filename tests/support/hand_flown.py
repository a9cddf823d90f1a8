"""Logs of the MuJoCo robots under hand-set linear laws, and rough problem files for them."""

import numpy as np

from stampc_core import load_problem
from stampc_core.problem.parsing.loading import shipped_problems
from support import robot_bags

LINK_DELAY = 0.001  # s, at most, from a step until its command reaches the driver
JOINTS = {"cartpole": ("slider", "hinge"), "arm": ("shoulder", "elbow")}

_ROUGH = {
    "cartpole": {
        "  pole: 5  # kg\n": "",
        "5 * (1 / 3 + 0.024^2 / 4)  # kg m^2 about": "1 / 3 + 0.024^2 / 4  # m^2 about",
        "  inertia:": "  gyration:",
        "definitions:\n": "definitions:\n  inertia: pole * gyration\n",
        "  cart: {min: 9.5, max: 10.5, rate: 0, unit: kg}\n": (
            "  cart: {min: 7, max: 13, rate: 0, unit: kg}\n"
            "  pole: {min: 3.15, max: 5.85, rate: 0, unit: kg}\n"
        ),
        "{cart: 10.3}": "{cart: 10.3, pole: 5}",
        "min: -0.11, max: 0.11": "min: 0, max: 0",
        "min: -0.0025, max: 0.0025": "min: 0, max: 0",
    },
    "arm": {
        "min: 0.45, max: 0.55": "min: 0.35, max: 0.65",
        "min: -0.015, max: 0.015": "min: 0, max: 0",
    },
}


def rough_file(name):
    """Return a shipped problem with its masses known to 30 %, and its disturbances at zero."""
    text = shipped_problems()[name].read_text()
    for old, new in _ROUGH[name].items():
        assert old in text, old
        text = text.replace(old, new)
    return text.partition("\nsimulation:")[0]


def _cartpole_law(time, positions, speeds):
    wanted = 0.25 * np.sin(0.9 * time) + 0.05 * np.sin(2.9 * time)
    return [np.dot([40, 400, 55, 95], [positions[0] - wanted, positions[1], *speeds])]


def _arm_law(time, positions, speeds):
    wanted = [-0.6, 1.5] + 0.12 * np.sin(np.array([1.3, 1.9]) * time)
    wanted += 0.04 * np.sin(np.array([3.1, 3.7]) * time)
    return [8.5, 1.7] + [25, 8] * (wanted - positions) - [4, 1.2] * speeds


def fly(name, seconds=30.0, seed=0, friction=None):
    """Return (stamps, encoders) at the driver's rate, and (times, commands) at the period."""
    from cart_sim.mujoco_robot import MujocoRobot
    from cart_sim.wired_robot import wire_robot

    problem, law = load_problem(name), {"cartpole": _cartpole_law, "arm": _arm_law}[name]
    wired, period = wire_robot(problem, name), round(problem.period * 1e9)
    if friction is not None:
        wired.model.physics.dof_frictionloss[:] = friction
    random = np.random.default_rng(seed)
    plant = MujocoRobot(wired.model, wired.start, -2 * period, seed)
    readings = plant.advance(0)
    plant.release(0)
    stamps = [it.stamp / 1e9 for it in readings]
    positions, commands = [wired.states.state(it)[:2] for it in readings], []
    for step in range(round(seconds / problem.period)):
        speeds = (positions[-1] - positions[-4]) / (stamps[-1] - stamps[-4])
        commands.append(law(step * problem.period, positions[-1], speeds))
        plant.send(commands[-1], plant.now + round(1e9 * random.uniform(0, LINK_DELAY)))
        readings = plant.advance((step + 1) * period)
        stamps += [it.stamp / 1e9 for it in readings]
        positions += [wired.states.state(it)[:2] for it in readings]
    times = problem.period * np.arange(len(commands))
    return (np.array(stamps), np.array(positions)), (times, np.array(commands))


def record_flight(path, name, seconds=30.0, seed=0):
    """Fly, and write the drivers' topics as a bag. The recorder too gets each over a link."""
    (stamps, positions), (times, commands) = fly(name, seconds, seed)
    messages, empty, random = [], np.empty(0), np.random.default_rng([seed, 1])

    def add(time, topic, message):
        arrival = robot_bags.START + round(1e9 * (time + random.uniform(0, LINK_DELAY)))
        messages.append((arrival, topic, message))

    for stamp, values in zip(stamps, positions, strict=True):
        header = robot_bags.header(robot_bags.START + round(1e9 * stamp))
        fields = header, list(JOINTS[name]), values, empty, empty
        add(stamp, "/joint_states", robot_bags.make("sensor_msgs/JointState", *fields))
    for time, values in zip(times, commands, strict=True):
        add(time, "/forward_command_controller/commands", robot_bags.efforts(*values))
    return robot_bags.record(path, sorted(messages, key=lambda it: it[0]))
