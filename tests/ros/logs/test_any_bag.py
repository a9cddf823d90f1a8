"""A bag that stampc did not record is read through a drivers file."""

import contextlib
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stampc_core.errors import InputError, ProblemError
from stampc_core.problem import load_problem
from stampc_ros.logs import contents, read_logs, reading
from stampc_ros.logs.message_types import BagTypes
from support.robot_bags import (
    MS,
    START,
    efforts,
    header,
    joints,
    make,
    odometry,
    record,
    stamp,
    twist,
)

CART, LANE = load_problem("cart"), load_problem("lane")
JOINTS, COMMANDS = "/joint_states", "/forward_command_controller/commands"
AXIS = """
format: 1
sensors:
  axis:
    type: acme/Axis
    latency: 0.004
    states:
      position: {field: "counts[1]", zero: 2048, scale: 0.5}
      velocity: speed
commands:
  current: {type: std_msgs/msg/Float64, fields: {data: {input: force, zero: 1, scale: 2}}}
  enable: {type: std_msgs/msg/Bool, fields: {data: {value: true, stop: false}}}
"""


def slider(clock=lambda ms: START + ms * MS, space="", steps=range(100)):
    """Readings every 10 ms, and a command 5 ms after every fourth. `clock` is the recorder's."""
    for k in steps:
        yield clock(10 * k), space + JOINTS, joints(START + 10 * k * MS, other=7, slider=k)
        if k % 4 == 0:
            yield clock(10 * k + 5), space + COMMANDS, efforts(k / 2)


def read(bag, problem=CART, drivers="forward_command", **options):
    (log,) = read_logs([str(bag)], problem, drivers=str(drivers), **options)
    return log


def assert_slider(log):
    position, velocity = log.readings
    assert_array_equal(position.times, np.arange(100) / 100)
    assert_array_equal([position.values, -velocity.values], [np.arange(100)] * 2)
    assert_allclose(log.commands[0].times, np.arange(0, 100, 4) / 100 + 0.005, atol=1e-9)
    assert_array_equal(log.commands[0].values, np.arange(0, 100, 4) / 2)
    assert log.origin == 1_700_000_000


def forget_definitions(bag):
    with contextlib.closing(sqlite3.connect(next(Path(bag).glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")
        database.commit()


@pytest.mark.parametrize(
    "form", ["mcap none", "mcap file", "mcap storage", "sqlite3 none", "sqlite3 message"]
)
def test_every_storage_gives_the_same_log_as_a_folder_or_a_file(tmp_path, form):
    bag = record(tmp_path / "bag", slider(), *form.split())
    for path in (bag, next(Path(bag).glob("bag*"))):
        assert_slider(log := read(path))
        assert log.warnings == ()


def test_a_split_bag_with_no_definitions_and_no_metadata_is_read(tmp_path):
    for part, steps in ((2, range(50)), (10, range(50, 100))):
        forget_definitions(bag := record(tmp_path / f"{part}", slider(steps=steps), "sqlite3"))
        shutil.move(f"{bag}/{part}.db3", tmp_path / f"run_{part}.db3")
    assert_slider(read(tmp_path))


def test_a_bag_without_its_index_is_read_up_to_the_cut(tmp_path):
    file = Path(record(tmp_path / "bag", slider())) / "bag.mcap"
    file.write_bytes(file.read_bytes()[:-100])
    assert_slider(log := read(file))
    assert len(log.warnings) == 1 and "cut short" in log.warnings[0]


def test_a_bag_with_only_its_index_intact_is_refused(tmp_path):
    file = Path(record(tmp_path / "bag", slider())) / "bag.mcap"
    file.write_bytes(file.read_bytes()[:20].ljust(200, b"\xff") + file.read_bytes()[200:])
    with pytest.raises(InputError, match="intact"):
        read(file)


def test_no_ros_is_imported(tmp_path):
    program = f"""
import sys
for name in "rclpy std_msgs sensor_msgs builtin_interfaces rosidl_parser stampc_ros.msg".split():
    sys.modules[name] = None
from stampc_core.problem import load_problem
from stampc_ros.logs import read_logs
bag = {record(tmp_path / "bag", slider())!r}
print(read_logs([bag], load_problem("cart"), drivers="forward_command")[0].readings[0].values[-1])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "99.0\n"


def test_the_namespace_is_found_and_must_be_chosen_among_several(tmp_path):
    assert_slider(read(record(tmp_path / "one", slider(space="/a/b"))))
    bag = record(tmp_path / "two", [*slider(space="/left"), *slider(steps=range(5))])
    with pytest.raises(InputError, match=r"2 namespaces: /, /left\. Say which with --namespace"):
        read(bag)
    assert_slider(read(bag, namespace="left"))
    with pytest.raises(InputError, match="no message on /right/joint_states"):
        read(bag, namespace="right")


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_type_of_the_robots_own_is_read_with_its_zero_scale_and_latency(tmp_path, storage):
    def axis(ms, count):
        counts = np.array([0, count], dtype=np.int32)
        return (
            START + (ms + 1) * MS,
            "/axis",
            make("acme/Axis", stamp(START + ms * MS), counts, 2.5),
        )

    def plain(ms, topic, kind, data):
        return START + ms * MS, topic, make(f"std_msgs/{kind}", data)

    messages = [axis(4, 2050), plain(10, "/enable", "Bool", True)]
    messages += [plain(10, "/current", "Float64", 7), plain(20, "/enable", "Bool", False)]
    messages += [plain(30, "/enable", "Bool", True), axis(44, 2040)]
    (drivers := tmp_path / "drivers.yaml").write_text(AXIS)
    log = read(bag := record(tmp_path / "bag", messages, storage), drivers=drivers)
    assert log.readings[0].times.tolist() == [0, 0.04]
    assert [it.values.tolist() for it in log.readings] == [[1, -4], [2.5, 2.5]]
    assert log.commands[0].times.tolist() == [0.01, 0.02, 0.03]
    assert_array_equal(log.commands[0].values, [3, np.nan, 3])
    drivers.write_text(AXIS.replace("speed", "sped"))
    with pytest.raises(ProblemError, match=r"drivers\.yaml: .*velocity: .*did you mean 'speed'"):
        read(bag, drivers=drivers)
    if storage == "sqlite3":
        forget_definitions(bag)
        with pytest.raises(ProblemError, match="acme/msg/Axis is not a standard type"):
            read(bag, drivers=drivers)


def test_a_definition_may_be_idl_and_one_that_holds_itself_is_refused():
    idl = "module acme { module msg { struct A { sequence<double> from; }; }; };"
    definitions = {
        "acme/msg/A": ("ros2idl", f"{'=' * 80}\nIDL: acme/msg/A\n{idl}"),
        "acme/msg/B": ("ros2msg", "B inner"),
    }
    assert BagTypes(definitions).find("acme/A").fields == {"acme/A": {"from_": "sequence<double>"}}
    with pytest.raises(ProblemError, match="cannot be read"):
        BagTypes(definitions).find("acme/B")


def driving(command_stamp):
    for k, speed in enumerate([0.5, 0.5, 0.0, 0.3, 0.5]):
        now = START + 100 * k * MS
        yield now + MS, "/diff_drive_controller/odom", odometry(now, k / 10, 3 - k)
        command = make("geometry_msgs/TwistStamped", header(command_stamp(now)), twist(speed, k))
        yield now + 30 * MS, "/diff_drive_controller/cmd_vel", command


@pytest.mark.parametrize(
    ("command_stamp", "first"),
    [(lambda now: now + 20 * MS, 0.02), (lambda now: 0, 0.03), (lambda now: now - START + 1, 0.03)],
    ids=["stamped", "unset", "another clock"],
)
def test_a_drive_is_in_the_model_only_at_its_constant_speed(tmp_path, command_stamp, first):
    log = read(record(tmp_path / "bag", driving(command_stamp)), LANE, "diff_drive")
    assert_allclose(log.readings[1].values, [3, 2, 1, 0, -1], atol=1e-12)
    assert_allclose(log.commands[0].times, first + np.arange(5) / 10)
    assert_array_equal(log.commands[0].values, [0, 1, np.nan, np.nan, 4])
    assert "twist.linear.x is not 0.5" in log.warnings[-1]


@pytest.mark.parametrize(
    "clock",
    [lambda ms: START + (ms - 200) * MS, lambda ms: 2 * START + (3 * ms + ms**2 // 10**6) * MS],
    ids=["a recorder whose clock is behind", "a slow simulation"],
)
def test_commands_are_moved_to_the_clock_of_the_sensors_stamps(tmp_path, clock):
    assert_slider(log := read(record(tmp_path / "bag", slider(clock))))
    assert len(log.warnings) == 1 and "timed by arrival" in log.warnings[0]


def test_sensors_on_two_clocks_are_refused(tmp_path):
    drivers = tmp_path / "drivers.yaml"
    drivers.write_text(
        "format: 1\nsensors:\n"
        "  joint_states: {type: sensor_msgs/JointState, states: "
        "{position: {joint: slider, field: position}}}\n"
        "  odom: {type: nav_msgs/Odometry, states: {velocity: pose.pose.position.y}}\n"
        f"commands:\n  {COMMANDS}: "
        "{type: std_msgs/Float64MultiArray, fields: {'data[0]': force}}"
    )
    bag = record(tmp_path / "bag", [*slider(), (START + 50 * MS, "/odom", odometry(5, 3, 0))])
    with pytest.raises(InputError, match=r"odom are .* behind those of joint_states.*use_sim_time"):
        read(bag, drivers=drivers)
    drivers.write_text(drivers.read_text().replace("Odometry,", "Odometry, stamp: arrival,"))
    assert read(bag, drivers=drivers).readings[1].times.tolist() == [0.05]


def test_a_simulation_that_was_reset_is_refused(tmp_path):
    bag = record(tmp_path / "bag", [*slider(), *slider(lambda ms: START + (1000 + ms) * MS)])
    with pytest.raises(InputError, match="at message 101 of joint_states, the stamp goes back"):
        read(bag)


def test_the_input_is_unknown_while_the_recorder_paused(tmp_path):
    log = read(record(tmp_path / "bag", slider(steps=[*range(30), *range(70, 100)])))
    command = log.commands[0]
    assert command.times[7:10].tolist() == [0.285, 0.3, 0.725]
    assert_array_equal(command.values[7:10], [14, np.nan, 36])
    assert len(log.warnings) == 1 and "gaps" in log.warnings[0]


def test_a_command_that_is_no_longer_sent_is_held_with_a_warning(tmp_path):
    messages = [it for it in slider() if it[1] == JOINTS or it[0] < START + 300 * MS]
    log = read(record(tmp_path / "bag", messages))
    assert log.commands[0].values[-1] == 14 and "taken as held" in log.warnings[0]


def test_a_bad_message_gives_no_reading_and_an_unknown_input(tmp_path):
    end = START + 1000 * MS
    bad = [(end, JOINTS, joints(end, slider=np.nan)), (end, COMMANDS, efforts())]
    log = read(record(tmp_path / "bag", [*slider(), *bad]))
    assert len(log.readings[0].values) == 100 and np.isnan(log.commands[0].values[-1])
    assert "position is NaN" in log.warnings[0] and "data has 0 entries" in log.warnings[1]


def test_a_bag_that_does_not_fit_is_refused_with_what_it_has(tmp_path):
    bag = record(tmp_path / "bag", slider())
    listed = r".*/joint_states \(sensor_msgs/msg/JointState, 100 messages\)"
    with pytest.raises(InputError, match=f"(?s)with --drivers FILE{listed}"):
        read_logs([bag], CART)
    with pytest.raises(InputError, match=f"(?s)no message on /diff_drive_con{listed}"):
        read(bag, LANE, "diff_drive")
    with pytest.raises(InputError, match="never names the joint 'hinge', only other, slider"):
        read(bag, load_problem("cartpole"), "cartpole")
    other = record(tmp_path / "other", [next(slider()), (START, COMMANDS, twist(0, 0))])
    with pytest.raises(InputError, match="has the type geometry_msgs/msg/Twist, but the drivers"):
        read(other)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_logs_beyond_the_limits_are_refused_before_any_is_read(tmp_path, monkeypatch, storage):
    bag, table = record(tmp_path / "bag", slider(), storage), tmp_path / "log.csv"
    table.write_text("no table\n" * 31)
    monkeypatch.setattr(reading, "MOST_VALUES", 129)
    with pytest.raises(InputError, match=r"the logs have 130 rows .* the limit is 129"):
        read_logs([str(table), bag], CART, drivers="forward_command")
    with pytest.raises(InputError, match="given twice"):
        read_logs([bag, bag + "/"], CART, drivers="forward_command")
    monkeypatch.setattr(contents, "MOST_BAG_BYTES", 1000)
    with pytest.raises(InputError, match="GB, and the limit"):
        read(bag)
