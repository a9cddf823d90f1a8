import json
import os
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest

from stampc_core import load_problem
from stampc_ros.bags import read_bag
from stampc_ros.cli import main
from stampc_ros.cli.demo import too_slow
from stampc_ros.system.description import MODULES
from support.processes import wait_until

pytestmark = pytest.mark.ros


def result_of(process):
    assert process.wait(timeout=180) == 0
    assert "Traceback" not in process.output
    return json.loads(process.stdout)


def without_times(run):
    triggers = [{**trigger, "seconds": None} for trigger in run["triggers"]]
    return run["cost"], run["states"], run["inputs"], triggers


def pid_of(demo, node):
    def find():
        lines = {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in demo.family()}
        return next((pid for pid, line in lines.items() if MODULES[node] in line), None)

    return wait_until(find, f"the {node}")


@pytest.fixture
def running_demo(processes, domain, probe):
    """The cart in real time, once two steps have been applied."""
    from stampc_ros.msg import AppliedInput
    from support.rig import FROM_THE_START

    applied = probe.listen(AppliedInput, "applied", FROM_THE_START)
    demo = processes.stampc("demo", "--bag", "bag", "--domain", domain, "--json")
    wait_until(lambda: sum(bool(each.plan_id) for each in applied) >= 2, "the run", timeout=120)
    assert len(demo.family()) == 5
    return demo


@pytest.mark.parametrize(
    "words",
    [
        ["cart"],
        [
            "hoist",
            "--set",
            "controller.spare_steps=1",
            "--set",
            "controller.max_interval=4",
            "--set",
            "simulation.lost_plans=[2, 6]",
        ],
    ],
    ids=["cart", "lost plans"],
)
def test_a_fast_demo_equals_simulate_and_leaves_a_bag_and_a_report(processes, tmp_path, words):
    simulated = result_of(processes.stampc("simulate", *words, "--json"))
    demo = processes.stampc("demo", *words, "--fast", "--json", "--bag", "día 1/a: b")
    recorded = result_of(demo)
    assert without_times(recorded) == without_times(simulated)
    assert (tmp_path / recorded["bag"] / "metadata.yaml").is_file()
    assert "<html" in (tmp_path / recorded["report"]).read_text()
    assert not demo.family()


def test_a_run_that_stops_on_a_broken_bound_exits_1_and_says_so(processes):
    demo = processes.stampc("demo", "--fast", "--set", "simulation.disturbances.push=3")
    assert demo.wait(timeout=180) == 1
    assert "stopped" in demo.stderr
    assert "bags/cart-" in demo.stdout
    assert not demo.family()


def test_ctrl_c_leaves_a_whole_bag_no_traceback_and_no_process(running_demo, tmp_path):
    running_demo.press_ctrl_c()
    running_demo.press_ctrl_c()
    assert running_demo.wait() == 130
    assert "interrupted" in json.loads(running_demo.stdout)["error"]
    assert "Traceback" not in running_demo.output
    assert not running_demo.family()
    assert (tmp_path / "bag" / "metadata.yaml").is_file()
    run = read_bag(tmp_path / "bag").run
    assert run.states[0].tolist() == [1, 1]
    assert len(run.inputs) >= 1


def test_ctrl_c_while_the_nodes_start_leaves_no_traceback_and_no_process(processes):
    demo = processes.stampc("demo")
    demo.wait_for("Running", timeout=120)
    wait_until(lambda: len(demo.family()) == 5, "the nodes")
    demo.press_ctrl_c()
    assert demo.wait() == 130
    assert "Traceback" not in demo.output
    assert not demo.family()


def test_a_node_that_dies_ends_the_demo_with_its_name(running_demo):
    os.kill(pid_of(running_demo, "actuator"), signal.SIGKILL)
    assert running_demo.wait() == 1
    assert "the actuator node was killed" in json.loads(running_demo.stdout)["error"]
    assert not running_demo.family()


def test_a_simulator_that_freezes_in_mid_run_ends_the_demo_with_its_name(running_demo, tmp_path):
    os.kill(pid_of(running_demo, "cart_sim"), signal.SIGSTOP)
    assert running_demo.wait() == 1
    assert "the cart_sim node is frozen" in json.loads(running_demo.stdout)["error"]
    assert not running_demo.family()
    assert (tmp_path / "bag" / "metadata.yaml").is_file()


def test_a_recorder_that_freezes_at_start_up_ends_a_fast_demo_with_its_name(processes):
    demo = processes.stampc("demo", "--fast")
    demo.wait_for("Running", timeout=120)
    os.kill(pid_of(demo, "recorder"), signal.SIGSTOP)
    assert demo.wait() == 1
    assert "the recorder node is frozen" in demo.stderr
    assert not demo.family()


def test_a_demo_that_is_killed_takes_its_nodes_along_and_the_bag_is_closed(running_demo, tmp_path):
    running_demo.signal(signal.SIGKILL)
    wait_until(lambda: not running_demo.family(), "the nodes to end")
    assert (tmp_path / "bag" / "metadata.yaml").is_file()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--bag", "."], "exists"),
        (["--set", "simulation=null"], "simulation: missing"),
        (["--set", "controller.horizn=3"], "horizon"),
        (["--domain", "300"], "0 to 232"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").touch()
    assert main(["demo", *words]) == 2
    assert cause in capsys.readouterr().err
    assert os.listdir() == ["mine"]


@pytest.mark.parametrize(
    ("seconds", "delay", "is_too_slow"), [(0.005, 0, False), (0.02, 0, True), (0.02, 1, False)]
)
def test_a_reference_is_followed_in_real_time_only_if_triggers_fit(seconds, delay, is_too_slow):
    problem = load_problem("figure_eight", [f"controller.delay_steps={delay}"])
    decision = SimpleNamespace(seconds=seconds)
    why = too_slow(SimpleNamespace(problem=problem, step=lambda _: decision, reset=lambda: None))
    assert ("takes 20 ms here" in why and "of the 25 ms" in why) if is_too_slow else not why
