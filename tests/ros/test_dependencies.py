"""The check of the libraries at start-up, in a Python that has only what a test gives it."""

import json
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path
from xml.etree import ElementTree

import pytest

from stampc_core import StampcError
from stampc_ros import dependencies
from stampc_ros.dependencies import OLDEST, require_dependencies

ROOT = Path(__file__).parents[2]
NODES = "from stampc_ros.dependencies import *; require_dependencies(for_nodes=True)"


@pytest.fixture
def python(tmp_path):
    """Runs a Python whose libraries have the oldest versions, or those given, and cannot load."""

    def run(*words, **versions):
        for name, version in (OLDEST | {"pip": "24"} | versions).items():
            if version is not None:
                module = "yaml" if name == "pyyaml" else name
                (tmp_path / f"{module}.py").write_text("raise SystemExit('imported too early')")
            if version:
                record = tmp_path / f"{name}-{version}.dist-info"
                record.mkdir(exist_ok=True)
                (record / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
        return subprocess.run(
            [sys.executable, "-S", "-B", *words],
            env={"PYTHONPATH": f"{tmp_path}:{ROOT / 'src'}"},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )

    return run


def wanted(message):
    """Return the requirements in the command that a message ends with."""
    words = shlex.split(message.splitlines()[-1])
    assert words[:4] == [sys.executable, "-m", "pip", "install"]
    return [word for word in words[4:] if not word.startswith("--")]


@pytest.mark.parametrize("command", ["demo", "simulate", "report"])
def test_the_command_says_what_is_wrong_where_and_what_to_run(python, tmp_path, command):
    result = python("-m", "stampc_ros.cli", command, "x", "--json", casadi=None, mcap="1.3.0")
    message = json.loads(result.stdout)["error"]
    assert (result.returncode, result.stderr) == (1, f"stampc: {message}\n")
    assert f"the Python at {sys.executable} " in message
    assert "casadi is missing" in message
    assert f"mcap 1.3.0 (in {tmp_path}) is older than 1.6" in message
    assert wanted(message) == ["casadi>=3.7", "mcap>=1.6", "numpy<2"]


def test_the_list_of_commands_needs_no_library(python):
    result = python("-m", "stampc_ros.cli", "--help", **dict.fromkeys(OLDEST))
    assert result.returncode == 0 and "simulate" in result.stdout


@pytest.mark.parametrize(
    "versions",
    [
        {},
        {"mcap": "1.10.0", "casadi": "3.7.0rc1", "scipy": "1.11.4+dfsg"},
        {"casadi": ""},
        {"zstandard": "0.0.0"},
        {"matplotlib": None, "tqdm": "1.0"},
        {"numpy": "2.0.0", "scipy": "1.13.0"},
    ],
    ids=["oldest", "later", "from source", "unnumbered", "no plots", "numpy 2"],
)
def test_nodes_start_with(python, versions):
    result = python("-c", NODES, **versions)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize(
    ("versions", "words", "requirements"),
    [
        ({"numpy": "2.1.0", "scipy": "1.11.4"}, "is too new for scipy 1.11.4", ["numpy<2"]),
        ({"numpy": None}, "numpy is missing", ["numpy>=1.21"]),
        ({"rosbags": "0.9.23"}, "older than 0.11", ["rosbags>=0.11", "numpy<2"]),
        ({"pyyaml": None, "pip": None}, "Install pip", ["pyyaml>=5.4", "numpy<2"]),
    ],
)
def test_nodes_do_not_start_with(python, versions, words, requirements):
    message = python("-c", NODES, **versions).stderr
    assert words in message
    assert wanted(message) == requirements


def test_a_folder_with_no_init_is_a_library_only_if_it_was_installed(python, tmp_path):
    (tmp_path / "rosbags").mkdir()
    assert "rosbags is missing" in python("-c", NODES, rosbags=None).stderr
    (tmp_path / "rosbags.dist-info").mkdir()
    (tmp_path / "rosbags.dist-info" / "METADATA").write_text("Name: rosbags\nVersion: 0.11\n")
    assert python("-c", NODES, rosbags=None).returncode == 0


@pytest.mark.parametrize(
    ("virtual", "managed", "flags"),
    [(True, True, ""), (False, False, "--user "), (False, True, "--user --break-system-packages ")],
)
def test_the_flags_suit_the_python(monkeypatch, tmp_path, virtual, managed, flags):
    monkeypatch.setitem(dependencies.OLDEST, "mcap", "999")
    monkeypatch.setattr(sys, "base_prefix", "elsewhere" if virtual else sys.prefix)
    monkeypatch.setattr(sysconfig, "get_path", lambda _: tmp_path)
    if managed:
        (tmp_path / "EXTERNALLY-MANAGED").touch()
    with pytest.raises(StampcError, match=f"pip install {flags}'mcap>=999'"):
        require_dependencies()


def test_the_oldest_versions_are_those_of_pyproject():
    listed = (ROOT / "pyproject.toml").read_text().partition("\ndependencies = [")[2]
    assert re.findall('"(.*)"', listed.partition("\n]")[0]) == [
        f"{name}>={version}" for name, version in OLDEST.items()
    ]


def test_every_route_installs_each_package_of_messages_that_the_source_names():
    source = "\n".join(path.read_text() for path in (ROOT / "src").rglob("*.py"))
    named = set(re.findall(r"from (\w+_(?:msgs|srvs))\.", source)) | {"trajectory_msgs"}
    declared = {it.text for it in ElementTree.parse(ROOT / "package.xml").iter()}
    assert "visualization_msgs" in named <= declared
    extra = (ROOT / "pyproject.toml").read_text().partition("\nros = [")[2].partition("\n]")[0]
    kilted = re.search(r"ros-kilted-\{([a-z,]+)\}-msgs", (ROOT / "docs/install.md").read_text())
    for name in named - {"lifecycle_msgs", "rosgraph_msgs"}:  # which come with rclpy
        assert f"ros-jazzy-{name.replace('_', '-')}==" in extra
        assert name == "std_srvs" or name.removesuffix("_msgs") in kilted[1].split(",")


def test_a_workspace_gets_each_library_from_apt_or_from_the_manuals_pip_line():
    keys = {it.text for it in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    from_apt = {name for name in OLDEST if f"python3-{name.replace('pyyaml', 'yaml')}" in keys}
    from_pip = dict(re.findall(r'"(\w+)>=([\d.]+)"', (ROOT / "docs/install.md").read_text()))
    assert from_pip == {name: OLDEST[name] for name in OLDEST.keys() - from_apt}
    assert "rosbag2_storage_mcap" in keys
