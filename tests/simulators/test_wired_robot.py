"""A problem, an MJCF file and a drivers file together. No node runs, and nothing is compiled."""

import numpy as np
import pytest

pytest.importorskip("mujoco")
pytest.importorskip("sensor_msgs")

from cart_sim.driver_messages import command_for, sensor_message
from cart_sim.mjcf import mujoco
from cart_sim.mujoco_robot import MujocoRobot
from cart_sim.wired_robot import wire_robot
from stampc_core import InputError, load_problem
from stampc_core.problem.problem import is_measured, ranges
from stampc_ros.shipped import config_dir
from stampc_ros.system.mujoco_files import shipped_models


def changed_drivers(folder, name, old, new):
    text, file = (config_dir() / "drivers" / f"{name}.yaml").read_text(), folder / "mine.yaml"
    assert old in text
    file.write_text(text.replace(old, new))
    return str(file)


@pytest.mark.parametrize("name", shipped_models())
def test_a_shipped_robot_is_read_through_its_drivers_file_to_within_its_noise(name):
    problem = load_problem(name)
    wired = wire_robot(problem, name, lockstep=True)
    assert not wired.warnings and not wired.drivers.warnings
    ((topic, kind),) = wired.drivers.sensor.topics.items()
    measured, noise = is_measured(problem), np.array([it.noise for it in problem.states])
    for shift in np.linspace(0.1, 0.2, 20):
        state = problem.simulation.initial_state + shift * np.arange(1, len(noise) + 1)
        robot = MujocoRobot(wired.model, wired.states.quantities(state), 10**9)
        reading = robot.advance(robot.next_reading)[-1]
        wired.drivers.sensor.clear()
        message = sensor_message(kind, reading, wired.model.joints)
        wired.drivers.sensor.on_message(topic, message, reading.stamp)
        sample = wired.drivers.sensor.sample(reading.stamp, 1).state
        assert (abs(sample - state) <= noise)[measured].all()
        assert wired.states.state(robot.truth()) == pytest.approx(state)


@pytest.mark.parametrize(("name", "mass"), [("cartpole", "cart"), ("arm", "payload")])
def test_the_disturbance_bounds_cover_what_mujoco_adds_to_the_problems_equations(name, mass):
    problem, random = load_problem(name), np.random.default_rng(0)
    wired = wire_robot(problem, name)
    physics, mass = wired.model.physics, wired.model.physics.body(mass).mass
    needed = []
    for _ in range(200):
        state = problem.setpoint.state + random.uniform(-0.3, 0.3, 4)
        inputs = problem.setpoint.input + random.uniform(-1, 1, len(problem.inputs))
        data = MujocoRobot(wired.model, wired.states.quantities(state), 0).data
        data.act[:] = command_for(wired.drivers, inputs, stopping=False)
        mujoco.mj_forward(physics, data)
        rates = [problem.derivative(state, inputs, mass, d).full()[2:, 0] for d in np.eye(3, 2)]
        effects = np.transpose(rates[:2] - rates[2])
        needed.append(np.linalg.solve(effects, data.qacc - rates[2]))
    share = np.abs(needed).max(axis=0) / ranges(problem.disturbances)[1]
    assert (share > 0.5).all() and (share <= 1).all()


def test_hardware_that_is_slower_than_the_problem_says_gets_a_warning():
    (warning,) = wire_robot(load_problem("cartpole", ["controller.latency=0.001"]), "").warnings
    assert warning == "controller.latency is 0.001 s, and this hardware has up to 0.0015 s"


def test_a_sensor_too_slow_for_the_lockstep_is_refused_and_does_not_hang_it():
    problem = load_problem("cartpole", ["period=0.008"])
    with pytest.raises(InputError, match=r"publish_rate: .* 0.0082 s apart"):
        wire_robot(problem, "cartpole", lockstep=True)


def test_a_scale_and_a_zero_apply_to_the_start_and_to_the_speed(tmp_path):
    entry = "joint: slider, field: position"
    drivers = changed_drivers(tmp_path, "cartpole", entry, f"{entry}, zero: 0.25, scale: -2")
    states = wire_robot(load_problem("cartpole"), "cartpole", drivers).states
    placed = states.quantities(np.array([1.0, 0, 3, 0]))
    assert (placed["slider", "position"], placed["slider", "velocity"]) == (-0.25, -1.5)


@pytest.mark.parametrize(
    ("name", "model", "old", "new", "cause"),
    [
        ("cartpole", "cartpole", "joint: hinge", "joint: hing", "no hinge or slider 'hing'"),
        ("cartpole", "cartpole", "hinge, field: position", "hinge, field: effort", "fill in only"),
        ("cartpole", "arm", "", "", "has 2 actuators, and this commands 1"),
        ("cartpole", "rover", "", "", "has diff_drive_controller, so this must be"),
        ("rover", "arm", "", "", "has forward_command_controller, so this must be"),
    ],
)
def test_drivers_that_the_model_lacks_are_refused(tmp_path, name, model, old, new, cause):
    with pytest.raises(InputError, match=f"mine.yaml: .*{cause}"):
        wire_robot(load_problem(name), model, changed_drivers(tmp_path, name, old, new))
