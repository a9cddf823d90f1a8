"""References and online values from messages, with no process."""

import functools
import math
import re

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

from stampc_core.errors import InputError
from stampc_core.problem import load_problem
from stampc_ros.drivers import load_drivers
from stampc_ros.drivers.flat_paths import flat_path, flattened
from stampc_ros.drivers.headers import Arrival
from stampc_ros.shipped import config_dir
from support.orders import headed, joint_trajectory, path, pose, post
from support.robots import ROVER

NOW = 1_800_000_000.0
HERE = Arrival(round(NOW * 1e9), "odom")
ODOMETRY = """{odom: {type: nav_msgs/Odometry, states: {x: pose.pose.position.x,
    y: {field: pose.pose.position.y, zero: 1, scale: 2}, heading: pose.pose.orientation.yaw}}}"""
PLAIN_ODOMETRY = ODOMETRY.replace("zero: 1, scale: 2", "zero: 0")
JOINTS = """{joints: {type: sensor_msgs/JointState, states: {
    x: {joint: rail, field: position, zero: 1, scale: 2}, y: {joint: rail, field: velocity},
    heading: {joint: turret, field: position}}}}"""
COMMANDS = "{cmd: {type: geometry_msgs/Twist, fields: {linear.x: speed, angular.z: turn_rate}}}"
GOAL, PATH = "type: geometry_msgs/PoseStamped", "type: nav_msgs/Path, speed: 0.5"
TRAJECTORY = "type: trajectory_msgs/JointTrajectory"
POST = "type: geometry_msgs/PointStamped, values: {post_x: point.x, post_y: point.y}"
BOTH = ["rail", "turret"]


@functools.cache
def rover():
    return load_problem(ROVER, ["definitions.nose=x + 0.1", "cost.outputs={nose: 1}"])


@pytest.fixture
def load(tmp_path):
    def drivers(more, sensors=PLAIN_ODOMETRY):
        file = tmp_path / "drivers.yaml"
        file.write_text(f"format: 1\nsensors: {sensors}\ncommands: {COMMANDS}\n{more}\n")
        return load_drivers(file, rover())

    return drivers


@pytest.fixture
def reader(load):
    def read(keys, sensors=None):
        section = "online" if "values:" in keys else "references"
        sensors = sensors or (JOINTS if TRAJECTORY in keys else PLAIN_ODOMETRY)
        one = load(f"{section}: {{in: {{{keys}}}}}", sensors).readers["in"]
        return lambda message, arrival=HERE: one.read(message, arrival)

    return read


def at(order, times, state=(0, 0, 0), elapsed=0.0):
    """Return the reference that a trigger at a state would follow, by name."""
    made = order.lead_in(np.array(state, float), elapsed) if order.lead_in else None
    reference = made or order.changes.reference
    columns = reference.at(np.array(times, float)).T
    return {
        it: pytest.approx(each, abs=1e-9) for it, each in zip(reference.names, columns, strict=True)
    }


def changed(message, field, value):
    *way, last = field.split(".")
    owner = functools.reduce(
        lambda it, key: it[int(key)] if key.isdigit() else getattr(it, key), way, message
    )
    setattr(owner, last, value)
    return message


def test_a_goal_is_converted_as_the_odometry_is(reader):
    order = reader(GOAL, ODOMETRY)(pose(3, 1.5, yaw=-2, at=NOW))
    assert at(order, [0]) == {"x": [3], "y": [1], "heading": [-2]}


def test_listed_signals_may_be_outputs_and_a_state_keeps_its_sensors_scale(reader):
    read = reader(f"{GOAL}, signals: {{nose: {{field: x, zero: 1}}, y: y}}", ODOMETRY)
    assert at(read(pose(3, 1.5)), [0]) == {"nose": [2], "y": [1]}


def test_only_the_odometry_gives_the_frame_and_the_signals(load):
    sensors = """{imu: {type: sensor_msgs/Imu, states: {heading: orientation.yaw}},
        odom: {type: nav_msgs/Odometry,
               states: {x: pose.pose.position.x, y: pose.pose.position.y}}}"""
    drivers = load(f"references: {{in: {{{GOAL}}}}}", sensors)
    drivers.sensor.on_message("odom", headed(Odometry(), "odom", 0), 1)
    drivers.sensor.on_message("imu", headed(Imu(), "imu_link", 0), 2)
    assert drivers.sensor.frame == "odom"
    assert drivers.readers["in"].read(pose(1, 2, 3), HERE).changes.reference.names == ("x", "y")


def test_a_path_keeps_to_its_poses_stamps(reader):
    order = reader(PATH)(path([(0, 0, 3), (1, 0, -3)], [NOW + 1, NOW + 3]))
    assert order.origin == pytest.approx((NOW + 1) / 0.2, abs=1e-4)
    assert at(order, [-1, 1, 9]) == {
        "x": [0, 0.5, 1],
        "y": [0] * 3,
        "heading": [3, math.pi, math.tau - 3],
    }


def test_stamps_that_count_from_zero_count_from_the_paths_own_stamp_or_from_now(reader):
    points, times = [(0, 0), (1, 0), (1, 1)], [0, 4, 5]
    assert reader(PATH)(path(points, times)).origin is None
    order = reader(PATH)(path(points, times, at=NOW))
    assert order.origin == pytest.approx(NOW / 0.2, abs=1e-4) and order.changes.reference.end == 5


@pytest.mark.parametrize(
    "times",
    [[0, 0, 0], [NOW] * 3, [0, 0, NOW], [NOW, NOW + 1e-5, NOW + 2e-5]],
    ids=["unset", "equal", "only the goal's", "stamped in a loop"],
)
def test_a_path_with_no_times_is_followed_at_the_speed_and_along_its_tangent(reader, times):
    order = reader(PATH)(path([(0, 0), (1, 0), (1, 1, 3)], times, at=NOW))
    assert at(order, [0, 2, 4]) == {"x": [0, 1, 1], "y": [0, 0, 1], "heading": [0, math.pi / 2, 3]}


@pytest.mark.parametrize(
    ("heading", "yaw", "expected"), [("poses", 0, 0), ("tangent", 1, math.pi / 2), ("auto", 1, 1)]
)
def test_the_heading_comes_from_the_poses_or_the_tangent(reader, heading, yaw, expected):
    order = reader(f"{PATH}, heading: {heading}")(path([(0, 0, yaw), (0, 0, yaw), (0, 1, yaw)]))
    assert at(order, [0, 9])["heading"] == [expected] * 2


def test_a_path_is_joined_where_it_is_nearest_and_not_begun_again(reader):
    order = reader(PATH, ODOMETRY)(path([(0, 1), (4, 1)]))
    reference = at(order, [0, 1, 2], state=(3, 1, 0))  # 0.5 m beside it
    assert (reference["x"], reference["y"]) == ([3, 3, 3.5], [1, 0, 0])


def test_a_loop_is_not_cut_short_where_it_meets_itself(reader):
    order = reader(PATH)(path([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]))
    assert order.lead_in(np.array([-0.01, 0.05, 0]), 0).end > 8


def test_a_dense_path_is_joined_at_its_very_nearest_point(reader):
    order = reader(PATH)(path([(x, 0) for x in np.linspace(0, 4, 401)]))
    assert order.lead_in(np.array([3, 0, 0]), 0).end == pytest.approx(2)


@pytest.mark.parametrize(
    "frames", [["odom"], ["", "odom", "a/longer/name", "é"], ["abc", "abcdefg"]]
)
def test_a_path_read_from_its_bytes_is_the_path_that_rclpy_decodes(frames):
    poses = [pose(k, -k, k / 3, frames[k % len(frames)], NOW + k) for k in range(9)]
    for message in (headed(Path(poses=poses), frames[-1], NOW), Path()):
        data = serialize_message(message)
        fast, slow = flat_path(data), flattened(message)
        assert (fast.stamp, fast.frames, fast.stamps) == (slow.stamp, slow.frames, slow.stamps)
        assert fast.poses.tolist() == slow.poses.tolist()
        assert flat_path(data[:-8]) is None and flat_path(b"\0\0" + data[2:]) is None


def test_joints_are_matched_by_name_and_converted_as_their_sensors_are(reader):
    message = joint_trajectory(["turret", "rail"], (0, [0, 1]), (2, [0.5, 2]))
    order = reader(TRAJECTORY)(message)
    assert order.origin is None
    assert at(order, [1, 2]) == {"x": [1, 2], "y": [0.5, 0], "heading": [0.25, 0.5]}


def test_velocities_are_followed_and_make_the_positions_cubic(reader):
    order = reader(TRAJECTORY)(joint_trajectory(["rail"], (0, [1], [0]), (2, [9], [12])))
    reference = at(order, [0.4, 1, 3], state=(0, 0, 0.7))  # the joint moves as 1 + t^3
    assert reference == {"x": [0.128, 2, 16], "y": [0.48, 3, 0], "heading": [0.7] * 3}


def test_a_first_point_in_the_future_is_approached_from_the_sample(reader):
    order = reader(TRAJECTORY)(joint_trajectory(BOTH, (2, [3, -3]), at=NOW + 1))
    assert order.origin == pytest.approx((NOW + 1) / 0.2, abs=1e-4)
    waiting = at(order, [0, 1, 2, 3], state=(2, 0, 3), elapsed=-1)
    assert waiting["x"] == [2, 2, 3, 4] and waiting["y"] == [0, 0.5, 0.5, 0]
    assert waiting["heading"] == [3 - math.tau, 3 - math.tau, -math.pi, -3]
    assert at(order, [0, 0.5, 1], state=(2, 0, 0), elapsed=1)["x"] == [2, 3, 4]


def test_a_joint_may_be_sent_round_a_whole_turn(reader):
    order = reader(TRAJECTORY)(joint_trajectory(["turret"], (0, [0]), (4, [6])))
    assert at(order, [2, 4])["heading"] == [3, 6]


def test_an_empty_trajectory_or_path_is_a_stop(reader):
    assert reader(TRAJECTORY)(joint_trajectory([])).changes.stop
    assert reader(PATH)(path([], frame="")).changes.stop


def test_online_values_come_from_any_field(reader):
    assert reader(POST)(post(1, 2, at=NOW)).changes.online == {"post_x": 1, "post_y": 2}
    array = reader(
        "type: std_msgs/Float64MultiArray, values: {post_y: {field: 'data[1]', scale: 2}}"
    )
    unknown = Arrival(0, "")
    assert array(Float64MultiArray(data=[1.0, 2.0]), unknown).changes.online == {"post_y": 4}
    with pytest.raises(InputError, match=r"data\[1\], for post_y, is missing"):
        array(Float64MultiArray())
    joint = reader("type: sensor_msgs/JointState, values: {post_x: {joint: door, field: position}}")
    door = headed(JointState(name=["door"], position=[0.5]), "base_link", NOW)
    assert joint(door).changes.online == {"post_x": 0.5}
    assert not joint(JointState(name=["other"], position=[0.5])).changes


LINE = [(0, 0), (1, 0), (2, 0)]
REFUSED = [
    (GOAL, pose(0, 0, frame="map"), "in the frame 'map', but the odometry is in 'odom'"),
    (GOAL, pose(0, 0, frame=""), "frame_id is empty"),
    (f"{GOAL}, frame: world", pose(0, 0), "the drivers file expects 'world'"),
    (GOAL, pose(math.nan, 0), "the pose holds nan"),
    (GOAL, pose(1e300, 0), "the pose holds 1e+300"),
    (GOAL, changed(pose(0, 0), "pose.orientation.w", 0.0), "has the length 0, not 1"),
    (GOAL, pose(0, 0, at=12), "behind the controller's clock; check that every node has the same"),
    (GOAL, pose(0, 0, at=NOW + 100), "100 s ahead of the controller's clock"),
    (PATH, path(LINE, frame="map"), "in the frame 'map'"),
    (PATH, changed(path(LINE), "poses.1.header.frame_id", "map"), "in the frame 'map'"),
    (PATH, path([(0, 0), (0, math.inf)]), "pose 1 holds inf"),
    (PATH, changed(path(LINE), "poses.2.pose.orientation.x", 1.0), "quaternion of pose 2"),
    (PATH, path(LINE, [NOW, NOW + 2, NOW + 1]), "pose 2 is due 1 s before pose 1"),
    (PATH, path(LINE, [10, 11, 12]), "the same use_sim_time"),
    (PATH, path(LINE, [NOW - 9, NOW - 8, NOW - 7]), "it ended 7 s ago"),
    (PATH, path(LINE, at=12), "behind the controller's clock"),
    ("type: nav_msgs/Path", path(LINE), "gives it no 'speed'"),
    (TRAJECTORY, joint_trajectory(["rial"], (1, [0])), "unknown joint 'rial'; did you mean 'rail'"),
    (TRAJECTORY, joint_trajectory(["rail", "rail"], (1, [0, 0])), "'rail' 2 times"),
    (TRAJECTORY, joint_trajectory([], (1, [])), "no joint_names"),
    (TRAJECTORY, joint_trajectory(BOTH, (1, [0, 0]), (2, [0])), "point 1 has 1 positions for 2"),
    (TRAJECTORY, joint_trajectory(BOTH, (1, [0, 0], [0, 0]), (2, [0, 0])), "has 0 velocities"),
    (TRAJECTORY, joint_trajectory(BOTH, (1, [], [0, 0])), "no positions"),
    (TRAJECTORY, joint_trajectory(BOTH, (1, [0, 0], [0, math.nan])), "of point 0 holds nan"),
    (TRAJECTORY, joint_trajectory(BOTH, (2, [0, 0]), (1, [0, 0])), "must not fall"),
    (TRAJECTORY, joint_trajectory(BOTH, (-1, [0, 0])), "is negative"),
    (TRAJECTORY, joint_trajectory(BOTH, (1, [0, 0]), at=12), "the same use_sim_time"),
    (TRAJECTORY, joint_trajectory(BOTH, (1, [0, 0]), at=NOW + 999), "it starts 999 s from now"),
    (POST, post(1, math.nan), "point.y, for post_y, is NaN"),
    (POST, post(1, 1e200), "must be a finite number"),
    (POST, post(1, 1, frame="laser"), "in the frame 'laser'"),
    (POST, post(1, 1, frame=""), "frame_id is empty"),
    (POST, post(1, 1, at=12), "behind the controller's clock"),
]


@pytest.mark.parametrize(("keys", "message", "cause"), REFUSED, ids=[it[2] for it in REFUSED])
def test_a_bad_message_is_refused_with_the_reason(reader, keys, message, cause):
    with pytest.raises(InputError) as refusal:
        reader(keys)(message)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "message"), [(GOAL, pose(1, 1)), (PATH, path(LINE)), (POST, post(1, 1))]
)
def test_a_place_needs_a_known_frame(reader, keys, message):
    early = Arrival(HERE.now, "")
    with pytest.raises(InputError, match="frame is not known"):
        reader(keys)(message, early)
    assert reader(f"{keys}, frame: odom")(message, early).changes
    assert reader(f"{keys}, frame: any")(message, Arrival(HERE.now, "other")).changes


def test_an_old_stamp_passes_if_the_message_was_latched_that_long_or_stamps_are_ignored(reader):
    assert reader(POST)(post(1, 1, at=NOW - 900), Arrival(HERE.now, "odom", 900 * 10**9)).changes
    order = reader(f"{PATH}, stamp: arrival")(path(LINE, [10, 11, 12], at=10))
    assert order.changes.reference.end == 4


def test_the_header_above_a_field_is_the_one_that_is_checked(reader):
    read = reader("type: nav_msgs/Path, values: {post_x: 'poses[0].pose.position.x'}")
    assert read(Path(poses=[pose(2, 0)])).changes.online == {"post_x": 2}
    deep = reader(
        "type: geometry_msgs/PoseWithCovarianceStamped, values: {post_x: pose.pose.position.x}"
    )
    with pytest.raises(InputError, match="'map'"):
        deep(headed(PoseWithCovarianceStamped(), "map", 0))


@pytest.mark.parametrize(
    ("text", "sensors", "key", "cause"),
    [
        ("references: {a: {type: std_msgs/Float64}}", ODOMETRY, "a.type", "a reference is a"),
        (
            f"references: {{a: {{{GOAL}, speed: 1}}}}",
            ODOMETRY,
            "a.speed",
            "only a nav_msgs/msg/Path",
        ),
        ("references: {a: {type: nav_msgs/Path, speed: 0}}", ODOMETRY, "a.speed", "greater than"),
        (f"references: {{a: {{{PATH}, heading: ahead}}}}", ODOMETRY, "a.heading", "'tangent'"),
        (
            f"references: {{a: {{{GOAL}}}}}",
            JOINTS,
            "a.signals",
            "no state is read from the position",
        ),
        (
            f"references: {{a: {{{GOAL}, signals: {{x: x}}}}}}",
            JOINTS,
            "a.frame",
            "name the poses' frame",
        ),
        (f"references: {{a: {{{TRAJECTORY}}}}}", ODOMETRY, "a.signals", "a joint's position"),
        (
            f"references: {{a: {{{TRAJECTORY}, signals: {{x: position}}}}}}",
            JOINTS,
            "x.joint",
            "name the joint",
        ),
        (
            f"references: {{a: {{{GOAL}, signals: {{noze: x}}}}}}",
            ODOMETRY,
            "noze",
            "did you mean 'nose'",
        ),
        (
            f"references: {{a: {{{GOAL}, signals: {{x: roll}}}}}}",
            ODOMETRY,
            "x",
            "one of x, y, z, yaw",
        ),
        (
            f"references: {{a: {{{GOAL}, signals: {{x: x, y: x}}}}}}",
            ODOMETRY,
            "signals",
            "both follow x",
        ),
        (
            f"references: {{a: {{{PATH}, signals: {{heading: yaw}}}}}}",
            ODOMETRY,
            "signals",
            "x, y or z",
        ),
        (f"references: {{plan: {{{PATH}}}}}", ODOMETRY, "plan", "remap:=plan:=mpc/plan,NAME:=plan"),
        (f"references: {{cmd: {{{PATH}}}}}", ODOMETRY, "cmd", "also a command"),
        (f"online: {{odom: {{{POST}}}}}", ODOMETRY, "odom", "also a sensor"),
        (
            "online: {a: {type: std_msgs/Float64, values: {postx: data}}}",
            ODOMETRY,
            "postx",
            "'post_x'",
        ),
        (
            "online: {a: {type: std_msgs/String, values: {post_x: data}}}",
            ODOMETRY,
            "post_x",
            "not a number",
        ),
        (
            "online: {a: {type: std_msgs/Float64, frame: f, values: {post_x: data}}}",
            ODOMETRY,
            "frame",
            "no header",
        ),
    ],
)
def test_a_wrong_section_is_refused_with_the_key_and_the_cause(load, text, sensors, key, cause):
    with pytest.raises(InputError) as refusal:
        load(text, sensors)
    assert refusal.value.key.endswith(key) and cause in refusal.value.cause


@pytest.mark.parametrize(
    ("name", "problem", "topic", "message", "names"),
    [
        (
            "forward_command",
            "cart",
            "joint_trajectory",
            joint_trajectory(["slider"], (1, [1], [0])),
            ("position", "velocity"),
        ),
        ("diff_drive", "lane", "goal_pose", pose(5, 0.1, 1), ("offset",)),
        ("wheeled", "circuit", "path", path(LINE), ("x", "y", "heading")),
    ],
)
def test_the_shipped_files_take_references(name, problem, topic, message, names, tmp_path):
    # A robot that is already wired by one of the first two must not begin to obey a new topic.
    assert bool(load_drivers(name, load_problem(problem)).readers) == (name == "wheeled")
    text = (config_dir() / "drivers" / f"{name}.yaml").read_text()
    edited = tmp_path / "drivers.yaml"
    edited.write_text(re.sub(r"# (references:\n)# ", r"\1", text))
    order = load_drivers(str(edited), load_problem(problem)).readers[topic].read(message, HERE)
    assert order.changes.reference.names == names
