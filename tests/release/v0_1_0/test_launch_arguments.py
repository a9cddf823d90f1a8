"""The launch files of release 0.1.0 keep their names, their arguments and those defaults."""

import json
import sys

import pytest

from release.installed import package_file

ARGUMENTS = {
    "cart_demo": {"problem": "cart", "bag": "", "fast": "false", "namespace": "", "domain": ""},
    "robot": {
        "problem": None,
        "role": "all",
        "record": "true",
        "use_sim_time": "false",
        **dict.fromkeys(["drivers", "stop_input", "sampling", "params", "bag", "namespace"], ""),
    },
}

# ROS launch has no wheel, so stand-ins note what a launch file declares.
SHOW_ARGUMENTS = """
import importlib.machinery, json, runpy, sys
from unittest import mock

class StandIns:
    def find_spec(self, name, *_):
        if name.split(".")[0] in ("launch", "launch_ros"):
            return importlib.machinery.ModuleSpec(name, self, is_package=True)

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        module.__getattr__ = lambda name: mock.MagicMock()
        module.LaunchDescription = list
        module.DeclareLaunchArgument = lambda name, default_value=None, **_: (name, default_value)

sys.meta_path.insert(0, StandIns())
actions = runpy.run_path(sys.argv[1])["generate_launch_description"]()
print(json.dumps(dict(action for action in actions if isinstance(action, tuple))))
"""


@pytest.mark.ros
@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_launch_file_declares_its_arguments(processes, name):
    file = package_file("share", f"launch/{name}.launch.py")
    shown = processes.start(sys.executable, "-c", SHOW_ARGUMENTS, file)
    assert shown.wait() == 0
    declared = json.loads(shown.stdout)
    assert ARGUMENTS[name].items() <= declared.items()
    required = {argument for argument, default in declared.items() if default is None}
    assert required <= ARGUMENTS[name].keys()
