import json
import os
import sys

import numpy as np
import pytest

from stampc_core import load_problem
from stampc_ros.bags import read_bag
from stampc_ros.cli import main
from stampc_ros.shipped import config_dir
from stampc_ros.system.description import demo_processes, mujoco_plant

pytestmark = pytest.mark.ros
pytest.importorskip("mujoco")


def test_a_pole_is_balanced_on_encoders_that_are_out_of_phase(processes, tmp_path):
    words = ["--mujoco", "cartpole", "--fast", "--set", "simulation.steps=60", "--bag", "bag"]
    unoptimised = {"CC": """sh -c 'exec cc "$@" -O0' cc"""}  # or compiling takes most of the time
    demo = processes.stampc("demo", *words, "--json", env=unoptimised)
    assert demo.wait(timeout=300) == 0
    assert (tmp_path / json.loads(demo.stdout)["report"]).is_file()
    recording = read_bag(tmp_path / "bag")
    run, ages = recording.run, recording.cues.ages[:, 0]
    assert 0 < ages.min() < ages.max() < 0.0083  # at 125 Hz, with jitter
    assert len(run.inputs) == 60 and run.triggers.certified.all() and not run.breaches
    assert run.mean_interval >= 1.5 and run.states[-1, 0] > 0.1
    for trigger in run.triggers:
        true, (lower, upper) = run.states[trigger.step], trigger.tube[0].T
        assert np.all((lower <= true) & (true <= upper))
        counts = trigger.state[1] / (2 * np.pi / 4096)
        assert counts == pytest.approx(round(counts), abs=1e-4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["cart", "--mujoco"], "no MuJoCo model 'cart': give an MJCF file, or one of arm, "),
        (["cartpole", "--mujoco", "mine.xml"], "mine.xml needs a drivers file"),
        (["cartpole", "--drivers", "cartpole"], "--drivers needs --mujoco"),
        (["cartpole", "--mujoco", "--drivers", "arm"], "no such state"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.xml").touch()
    assert main(["demo", *words]) == 2
    assert cause in capsys.readouterr().err
    assert os.listdir() == ["mine.xml"]


def test_without_mujoco_the_demo_names_the_extra(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "mujoco", None)
    assert main(["demo", "cartpole", "--mujoco"]) == 1
    assert "its 'mujoco' extra" in capsys.readouterr().err


def test_a_private_demo_keeps_off_a_robots_absolute_topics(tmp_path):
    topic, file = "forward_command_controller/commands", tmp_path / "mine.yaml"
    file.write_text((config_dir() / "drivers/cartpole.yaml").read_text().replace(topic, "/motor"))
    plant = mujoco_plant(load_problem("cartpole"), drivers=str(file))
    for node in demo_processes("cartpole", 0.02, tmp_path / "bag", private=True, mujoco=plant):
        assert dict(node.remappings)["/motor"].startswith("/_stampc_demo_")
