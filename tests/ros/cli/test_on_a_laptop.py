"""A demo's bag, taken to a virtual environment that has no ROS."""

import json
import sysconfig
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import cart_sim

pytestmark = pytest.mark.ros

SHORT = ("--set", "simulation.steps=30", "--set", "simulation.lost_plans=[2]")


def needed_by(name, found):
    """Collect the installed distributions that `name` requires, with no extras."""
    for requirement in map(Requirement, metadata.requires(name) or ()):
        wanted = requirement.marker is None or requirement.marker.evaluate({"extra": ""})
        if wanted and requirement.name not in found:
            found[requirement.name] = metadata.distribution(requirement.name)
            needed_by(requirement.name, found)
    return found


@pytest.fixture
def laptop(tmp_path):
    """The Python of an environment with stampc and its declared dependencies, and nothing else."""
    root = tmp_path / "laptop"
    venv.create(root, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": str(root)}))
    for distribution in needed_by("stampc-ros", {}).values():
        for name in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(distribution.locate_file(name))
    (site / "stampc.pth").write_text(str(Path(cart_sim.__file__).parents[1]))
    return root / "bin" / "python"


def figures(process):
    assert process.wait(180) == 0
    result = json.loads(process.stdout)
    triggers = [{**trigger, "seconds": None} for trigger in result["triggers"]]
    return [result[key] for key in ("cost", "mean_interval", "states", "inputs")], triggers


def test_report_and_replay_equal_the_demo(processes, laptop):
    bare = {"PYTHONPATH": "", "LD_LIBRARY_PATH": "", "AMENT_PREFIX_PATH": ""}
    no_ros = processes.start(laptop, "-c", "import rclpy", env=bare)
    assert no_ros.wait() == 1
    assert "No module named 'rclpy'" in no_ros.stderr
    demo = figures(processes.stampc("demo", "--fast", "--bag", "bag", "--json", *SHORT))
    report, replay = (
        processes.start(laptop, "-m", "stampc_ros.cli", command, "bag", "--json", env=bare)
        for command in ("report", "replay")
    )
    assert figures(report) == demo
    assert figures(replay) == demo
