"""PlotJuggler's export has a row for each message, and is matched through a drivers file."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stampc_core.errors import InputError
from stampc_core.problem import load_problem
from stampc_ros.logs import read_logs

DRIVERS = """
format: 1
sensors:
  joint_states:
    type: acme/msg/Joints
    latency: 0.005
    states:
      position: {joint: slider, field: position, zero: 1, scale: 2}
      velocity: {joint: slider, field: velocity}
commands:
  commands: {type: std_msgs/msg/Float64MultiArray, fields: {"data[0]": {input: force, scale: 4}}}
"""
EXPORT = """\
__time,/left/commands/data[0],/left/imu/covariance[0,0],/left/joint_states/slider/position,\
/left/joint_states/slider/velocity
1700000000.005000,,,1.500000000,0.100000000
1700000000.010000,8.000000000,,,
1700000000.012000,,3.000000000,,
1700000000.025000,,,2.000000000,0.200000000
1700000000.030000,-4.000000000,,,
"""


def read(folder, table, problem, **options):
    (path := folder / "export.csv").write_text(table)
    return read_logs([str(path)], load_problem(problem), **options)[0]


@pytest.mark.parametrize("entry", ["data[0]", "data.0"])
def test_fields_are_found_and_converted_as_on_the_robot(tmp_path, entry):
    (drivers := tmp_path / "drivers.yaml").write_text(DRIVERS)
    log = read(tmp_path, EXPORT.replace("data[0]", entry), "cart", drivers=str(drivers))
    assert [(it.times.tolist(), it.values.tolist()) for it in log.readings + log.commands] == [
        ([0, 0.02], [1, 2]),
        ([0, 0.02], [0.1, 0.2]),
        ([0.01, 0.03], [2, -1]),
    ]
    assert log.warnings == ()


def test_without_a_drivers_file_the_columns_must_be_named(tmp_path):
    with pytest.raises(InputError, match="--drivers"):
        read(tmp_path, EXPORT, "cart")
    columns = {it: f"/left/joint_states/slider/{it}" for it in ("position", "velocity")}
    log = read(tmp_path, EXPORT, "cart", columns={"force": "/left/commands/data[0]", **columns})
    assert log.commands[0].values.tolist() == [8, -4]


@pytest.mark.parametrize(
    "turn",
    [
        {"yaw": 3},
        {"yaw_deg": math.degrees(3)},
        {"x": 0, "y": 0, "z": math.sin(1.5), "w": math.cos(1.5)},
    ],
)
def test_a_heading_is_read_in_each_form_and_a_stop_is_unknown(tmp_path, turn):
    pose, command = "/diff_drive_controller/odom/pose/pose", "/diff_drive_controller/cmd_vel/twist"
    headers = ["__time", f"{command}/angular/z", f"{command}/linear/x", f"{pose}/position/y"]
    headers += [f"{pose}/orientation/{part}" for part in turn]
    reading, none = ",".join(map(str, [0.25, *turn.values()])), "," * len(turn)
    rows = [f"0,,,{reading}", f"0.1,1,0.5,{none}", f"0.2,0,0,{none}", f"0.3,2,0.5,{none}"]
    log = read(tmp_path, "\n".join([",".join(headers), *rows, ""]), "lane", drivers="diff_drive")
    assert_allclose([it.values for it in log.readings], [[0.25], [3]])
    assert_array_equal(log.commands[0].values, [1, np.nan, 2])
