import pytest

from stampc_core.problem import load_problem
from stampc_ros.drivers import load_drivers

SENSORS = """
  joints:
    type: sensor_msgs/msg/JointState
    states:
      position: {joint: slider, field: position}
      velocity: {joint: slider, field: velocity}
"""
COMMANDS = "{out: {type: std_msgs/msg/Float64, fields: {data: force}}}"


@pytest.fixture
def wire(tmp_path):
    """Loads a drivers file for the cart, with the given sections."""

    def load(sensors=SENSORS, commands=COMMANDS, more="format: 1"):
        file = tmp_path / "drivers.yaml"
        file.write_text(f"{more}\nsensors: {sensors}\ncommands: {commands}\n")
        return load_drivers(file, load_problem("cart"))

    return load
