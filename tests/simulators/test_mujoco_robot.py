"""The loop of ros2_control around MuJoCo, on robots whose motion is known in closed form."""

import itertools
import math

import numpy as np
import pytest

pytest.importorskip("mujoco")

from cart_sim.mjcf import load_mjcf
from cart_sim.mujoco_robot import MujocoRobot
from cart_sim.readings import SPEED, TURN_RATE, YAW, X, Y
from stampc_core import ProblemError, StampcError
from stampc_ros.system.mujoco_files import shipped_models

MS, SECOND = 10**6, 10**9
POSITION, VELOCITY = ("slider", "position"), ("slider", "velocity")
PUCK = """
<mujoco>
  <option integrator="RK4"/>
  <worldbody>
    <body><joint name="slider" type="slide" axis="1 0 0"/><geom size="0.1" mass="1"/></body>
  </worldbody>
  <actuator><motor joint="slider"/></actuator>
  <custom/>
</mujoco>
"""
ROVER = shipped_models()["rover"].read_text()


@pytest.fixture
def load(tmp_path):
    def model(text=PUCK, **numbers):
        entries = "".join(
            f'<numeric name="stampc/{name.replace("__", "/")}" data="{value}"/>'
            for name, value in numbers.items()
        )
        file = tmp_path / "robot.xml"
        file.write_text(text.replace("<custom/>", f"<custom>{entries}</custom>"))
        return load_mjcf(file)

    return model


def released(model, start=None, seed=0):
    robot = MujocoRobot(model, start or {}, 0, seed)
    robot.release(0)
    return robot


def test_an_encoder_gives_whole_counts_and_a_speed_by_differences(load):
    robot = released(load(encoder__slider=0.001), {VELOCITY: 0.137})
    readings = robot.advance(SECOND)[1:]
    counts = np.array([it.values[POSITION] for it in readings]) / 0.001
    assert counts == pytest.approx([round(137 * it.stamp / SECOND) for it in readings])
    assert {round(it.values[VELOCITY], 9) for it in readings} == {0.1, 0.2}
    assert robot.truth().values == pytest.approx({POSITION: 0.137, VELOCITY: 0.137})


@pytest.mark.parametrize("rate", [500, 125, 70])
def test_messages_come_at_their_own_rate_with_jitter_and_older_than_their_stamps(load, rate):
    model = load(update_rate=500, publish_rate=rate, jitter=0.0005, read_delay=0.001)
    readings = released(model, {VELOCITY: 1.0}).advance(2 * SECOND)
    stamps = np.array([it.stamp for it in readings]) / SECOND
    assert len(readings) == pytest.approx(2 * rate, abs=1)
    assert model.hardware.longest_gap - 0.0003 < np.diff(stamps).max() <= model.hardware.longest_gap
    older = stamps - [it.values[POSITION] for it in readings]
    assert older.min() > -1e-9 and 0.0009 < older.max() <= 0.001


def test_a_seed_fixes_the_phase(load):
    first, again, other = (released(load(), seed=it).advance(20 * MS)[0].stamp for it in (1, 1, 2))
    assert first == again != other


def test_a_command_acts_within_the_longest_latency_and_stays_on(load):
    model, latencies = load(jitter=0.002, write_delay=0.003), []
    for seed in range(30):
        robot = released(model, seed=seed)
        robot.send([1.0], arrives=100 * MS)
        robot.advance(1100 * MS)
        latencies.append(1 - robot.truth().values[VELOCITY])
    assert 0.003 <= min(latencies) < 0.005
    assert 0.011 < max(latencies) <= model.hardware.longest_latency


def test_a_robot_is_held_until_it_is_released_at_a_reading(load):
    robot = MujocoRobot(load(), {POSITION: 0.3}, 0)
    robot.send([2.0], 0)
    readings = robot.advance(SECOND)
    assert {it.values[POSITION] for it in readings} == {0.3}
    robot.release(readings[-3].stamp + MS)
    assert robot.truth().values[VELOCITY] == pytest.approx(2 * (1 - readings[-3].stamp / SECOND))


def test_a_differential_drive_follows_a_twist_and_brakes_once_its_stamp_is_old(load):
    robot = released(load(ROVER))
    robot.send([0.2, 0.5], arrives=200 * MS, stamp=100 * MS)
    moving = robot.advance(600 * MS)[-1].values
    assert [moving[SPEED], moving[TURN_RATE]] == pytest.approx([0.2, 0.5], rel=0.04)
    still = robot.advance(1500 * MS)[-1].values
    assert still[SPEED] == 0 and still[YAW] == pytest.approx(0.2, rel=0.04)
    arc = [0.4 * math.sin(still[YAW]), 0.4 * (1 - math.cos(still[YAW]))]
    assert [still[X], still[Y]] == pytest.approx(arc, abs=0.001)
    assert robot.data.qpos[:2] == pytest.approx(arc, abs=0.01)


def test_the_odometrys_twist_is_a_mean_over_ten_updates(load):
    robot = released(load(ROVER.replace('publish_rate" data="50"', 'publish_rate" data="100"')))
    robot.send([0.2, 0.0], arrives=200 * MS)
    readings = robot.advance(400 * MS)
    rises = [b.values[SPEED] - a.values[SPEED] for a, b in itertools.pairwise(readings)]
    assert max(rises) == pytest.approx(0.02, abs=0.003)


def test_the_odometry_cannot_see_slip(load):
    robot = released(load(ROVER.replace('friction="0.9"', 'friction="0.02"')))
    robot.send([0.5, 0.0], 0)
    assert robot.advance(400 * MS)[-1].values[X] > 0.17 and robot.data.qpos[0] < 0.03


def test_physics_that_diverge_are_an_error_and_not_a_silent_reset(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes a log
    robot = released(load(PUCK.replace('axis="1', 'stiffness="1e9" axis="1')), {POSITION: 1.0})
    with pytest.raises(StampcError, match="diverged"):
        robot.advance(SECOND)


@pytest.mark.parametrize(
    ("text", "numbers", "cause"),
    [
        ("<mujoco><bdy/></mujoco>", {}, "bdy"),
        (PUCK, {"jiter": 0}, "stampc/jiter: unknown <numeric>; did you mean 'jitter'"),
        (PUCK, {"encoder__slide": 0.1}, "did you mean 'encoder/slider'"),
        (PUCK, {"update_rate": 0}, "stampc/update_rate: expected a positive number"),
        (PUCK, {"update_rate": "1 2"}, "expected one number"),
        (PUCK, {"publish_rate": 200}, "is above update_rate, 100 Hz"),
        (PUCK, {"jitter": 0.006, "read_delay": 0.004}, "shorter than one update"),
        (PUCK.replace('<motor joint="slider"/>', ""), {}, "actuator: missing"),
        (ROVER.replace("diff_drive_c", "ackermann_c"), {}, "stampc/controller: expected"),
        (ROVER.replace("stampc/wheel_radius", "radius"), {}, "stampc/wheel_radius: missing"),
        (ROVER.replace("<velocity", "<position").replace("kv=", "kp="), {}, "needs a <velocity>"),
    ],
    ids=lambda value: value if isinstance(value, str) and "<mujoco" not in value else "",
)
def test_a_wrong_model_is_refused_with_the_file_and_the_cause(load, text, numbers, cause):
    with pytest.raises(ProblemError, match=f"robot.xml: .*{cause}"):
        load(text, **numbers)
