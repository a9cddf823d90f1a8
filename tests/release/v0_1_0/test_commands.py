"""Scripts written against the commands of release 0.1.0: their flags, statuses and JSON."""

import json
import os
import shutil
import signal
from pathlib import Path

import pytest
from rosbags.rosbag2 import Reader, Writer

from release.installed import command_path, stampc, stampc_json
from stampc_ros.bags import read_bag
from support.processes import wait_until

HERE = Path(__file__).parent
CART, BAGS = HERE / "problems" / "cart.yaml", HERE / "bags"
COMMANDS = ["demo", "simulate", "plan", "check", "stress", "compare", "report", "replay"]
SHORT = ("--set", "simulation.steps=6")
BROKEN = ("--set", "simulation.disturbances.push=0.5")
INFEASIBLE = ("--set", "simulation.initial_state.position=1.7")
FIGURES = ("run", "states", "inputs", "triggers", "parameters", "choices", "timing")

# A shape is a type, None for null, a tuple of choices, a list of one shape, or an object's shapes.
TABLE = [[float]]
TRIGGER = {
    **dict.fromkeys(["step", "interval", "spare_steps"], int),
    "status": str,
    "message": str,
    "certified": bool,
    "beta": float,
    "parameter_bounds": TABLE,
    "seconds": float,
}
RUN = {
    "name": str,
    "steps": int,
    "inputs": TABLE,
    "states": [[(float, None)]],
    "true_states": bool,
    "cost": float,
    "cost_steps": int,
    "mean_interval": float,
    "mean_width": [float],
    "triggers": [TRIGGER],
    "statuses": dict.fromkeys(["optimal", "suboptimal", "fallback", "violation", "stopped"], int),
    "uncertified": int,
    "events": [{"step": int, "kind": str, "message": str}],
    "failure": (str, None),
}
MODEL = {
    "explained": bool,
    "scale": float,
    "steps": int,
    "steps_fitted": int,
    "text": str,
    "first_step": (int, None),
    "variable": (str, None),
    "miss": (float, None),
}
FINDINGS = {"model": MODEL, "warnings": [str]}
FILES = {"report": str, "files": [str]}
DIFFERENCE = {"trigger": int, "step": int, "field": str, "recorded": object, "replayed": object}
PLAN = {
    "interval": int,
    "inputs": TABLE,
    "spare_inputs": TABLE,
    "values": [(float, None)],
    "status": str,
    "certified": bool,
    "message": str,
}
CHECK = {
    "problem": str,
    "ok": bool,
    "steady_state": [float],
    "steady_input": [float],
    "terminal": {"P": TABLE, "K": TABLE, "level": float, "designed": bool},
    "gamma": float,
    "checks": [{"condition": str, "verdict": str, "message": str, "point": (dict, None)}],
}
SPREAD = ("min", "median", "p95", "max")
STRESS = {
    **dict.fromkeys(["seed", "runs", "failed_runs", "triggers", "violations", "stops"], int),
    **dict.fromkeys(["lost_parameters", "model_violations", "uncertified"], int),
    "fallbacks": int,
    "suboptimal": int,
    "name": str,
    "failures": list,
    "cost": dict.fromkeys(SPREAD, float),
    "mean_interval": dict.fromkeys(SPREAD, float),
    "settled": {key: [float] for key in SPREAD},
}


def assert_shape(value, shape, where="result"):
    if isinstance(shape, dict):
        assert isinstance(value, dict), where
        for key, inner in shape.items():
            assert key in value, f"{where}.{key} is missing"
            assert_shape(value[key], inner, f"{where}.{key}")
    elif isinstance(shape, list):
        assert isinstance(value, list), where
        for item in value:
            assert_shape(item, shape[0], f"{where}[]")
    elif shape is not object:
        choices = shape if isinstance(shape, tuple) else (shape,)
        assert (None if value is None else type(value)) in choices, f"{where} is {value!r}"


def answer(status, shape, *words):
    """Run a command, check its status and the shape of its JSON, and return that."""
    found, result = stampc_json(*words)
    assert found == status, result
    assert_shape(result, shape)
    return result


def assert_written(result, folder, names):
    paths = {Path(folder, name).resolve() for name in ("report.html", *names)}
    assert paths <= {Path(file).resolve() for file in result["files"]}
    assert all(path.stat().st_size for path in paths)
    assert Path(result["report"]).samefile(Path(folder, "report.html"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_version_is_shown():
    status, output = stampc("--version")
    assert status == 0 and output.startswith("stampc ")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_has_help(command):
    status, output = stampc(command, "--help")
    assert status == 0 and f"stampc {command}" in output


@pytest.mark.parametrize("command", COMMANDS)
def test_bad_input_gives_status_2_and_an_error(command):
    assert "nowhere" in answer(2, {"error": str}, command, "nowhere")["error"]
    assert "--no-such-flag" in answer(2, {"error": str}, command, CART, "--no-such-flag")["error"]
    assert stampc(command, "nowhere") == (2, "")


def test_ctrl_c_gives_status_130(processes):
    os.mkfifo("cart.yaml")
    command = processes.start(command_path(), "simulate", "cart.yaml", "--json")
    # A pipe that has no reader cannot be opened so. Once it can, the command is at its work.
    pipe = wait_until(lambda: open_if_read("cart.yaml"), "the command to read its file")
    command.signal(signal.SIGINT)
    os.close(pipe)
    assert command.wait() == 130
    assert_shape(json.loads(command.stdout), {"error": str})


def open_if_read(pipe):
    try:
        return os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
    except OSError:
        return None


def test_simulate():
    lost = ("--set", "simulation.lost_plans=[0]")
    result = answer(0, RUN | {"bag": str}, "simulate", CART, *SHORT, *lost, "--bag", "run")
    assert (result["name"], result["steps"], result["failure"]) == ("cart", 6, None)
    assert (len(result["states"]), len(result["inputs"]), result["states"][0]) == (7, 6, [1, 1])
    assert (result["events"][0]["step"], result["events"][0]["kind"]) == (0, "lost plan")
    assert read_bag(result["bag"]).run.inputs.tolist() == result["inputs"]
    assert Path("run").samefile(result["bag"])
    assert answer(1, RUN | {"failure": str}, "simulate", "cart", *BROKEN)["statuses"]["stopped"]
    status, text = stampc("simulate", "cart", *SHORT)
    assert status == 0 and "cart" in text


def test_plan():
    result = answer(0, PLAN | {"values": [float]}, "plan", CART)
    assert (result["status"], result["certified"], len(result["values"])) == ("optimal", True, 5)
    assert len(result["inputs"]) == result["interval"] > 0
    result = answer(1, PLAN, "plan", CART, *INFEASIBLE)
    assert (result["certified"], result["inputs"], result["values"]) == (False, [], [None] * 5)


def test_check():
    result = answer(0, CHECK, "check", CART)
    assert (result["ok"], result["terminal"]["designed"]) == (True, False)
    verdicts = {it["condition"]: it["verdict"] for it in result["checks"]}
    expected = dict.fromkeys(["states", "inputs", "invariance"], "proved")
    expected |= {"cost_decrease": "warning", "signals": "ok", "initial_state": "ok"}
    assert expected.items() <= verdicts.items()
    assert answer(1, CHECK, "check", CART, *INFEASIBLE)["ok"] is False


def test_stress():
    flags = ("--runs", 2, "--steps", 12, "--seed", 7, "--jobs", 1, "--solver-failures", 1)
    result = answer(0, STRESS, "stress", CART, *flags, "--save", "cases", "--set", "name=mine")
    assert (result["name"], result["runs"], result["seed"]) == ("mine", 2, 7)
    assert result["failures"] == [] and 0 < result["fallbacks"] == result["triggers"] - 2


def test_stress_runs_a_saved_case():
    """Its push breaks the cart's bound so narrowly that other decisions may not reveal it."""
    case = HERE / "cases" / "cart.json"
    status, result = stampc_json("stress", "--case", case, "--bag", "run")
    assert_shape(result, RUN | {"bag": str})
    assert status == (result["failure"] is not None)
    assert result["states"][0] == json.loads(case.read_text())["initial_state"]
    assert read_bag("run").run.inputs.tolist() == result["inputs"]
    calm = ("--set", "disturbances.push={min: -0.001, max: 0.001}")
    answer(1, RUN | {"failure": str}, "stress", CART, "--case", case, *calm)


def test_compare():
    flags = ("--out", "out", "--format", "svg", "--csv")
    shape = FILES | {"runs": [RUN | {"label": str, "failure": str}]}
    result = answer(1, shape, "compare", CART, *BROKEN, *flags)
    assert [run["label"] for run in result["runs"]] == ["periodic MPC", "ST-RMPC", "adaptive"]
    figures = ("states.svg", "inputs.svg", "triggers.svg", "parameters.svg")
    assert_written(result, "out", [*figures, "comparison.csv"])


def test_compare_writes_to_a_folder_named_after_the_problem():
    result = answer(0, FILES | {"runs": [RUN | {"label": str}]}, "compare", CART, *SHORT)
    assert_written(result, "cart-comparison", ["states.png"])


def test_report():
    flags = ("--namespace", "left", "--out", "out", "--format", "pdf", "--format", "svg", "--csv")
    result = answer(0, RUN | FINDINGS | FILES, "report", BAGS / "robot", *flags)
    assert (result["true_states"], result["states"][1]) == (False, [None, None])
    figures = [f"{name}.{kind}" for name in FIGURES for kind in ("pdf", "svg")]
    tables = ("steps.csv", "triggers.csv", "tubes.csv", "events.csv")
    assert_written(result, "out", [*figures, *tables])
    answer(2, {"error": str}, "report", BAGS / "robot", "--namespace", "right")


def test_report_of_a_failed_run_is_written_beside_its_bag():
    shutil.copytree(BAGS / "stopped", "run")
    model = MODEL | {"first_step": int, "variable": str, "miss": float}
    result = answer(
        1, RUN | FINDINGS | FILES | {"model": model}, "report", "run", "--format", "png"
    )
    assert (result["model"]["explained"], result["model"]["variable"]) == (False, "velocity")
    assert result["model"]["scale"] == pytest.approx(5, rel=0.01)
    assert_written(result, "run-report", [f"{name}.png" for name in FIGURES])


def test_replay():
    answer(0, RUN, "simulate", CART, *SHORT, "--bag", "run")
    shape = RUN | {"same": bool, "first_difference": None}
    assert answer(0, shape, "replay", "run", "--namespace", "/")["same"] is True
    answer(2, {"error": str}, "replay", "run", "--namespace", "right")

    shape |= {"first_difference": DIFFERENCE, "closed_loop": bool, "note": str}
    result = answer(0, shape, "replay", "run", "--set", "controller.beta=2")
    assert (result["same"], result["closed_loop"]) == (False, False)


def test_replay_of_other_decisions_gives_status_1():
    """The copy holds another problem than the one that was solved."""
    answer(0, RUN, "simulate", CART, *SHORT, "--bag", "run")
    with Reader("run") as reader, Writer("changed", version=9) as writer:
        copies = {
            it.id: writer.add_connection(
                it.topic, it.msgtype, msgdef=it.msgdef.data, rihs01=it.digest
            )
            for it in reader.connections
        }
        for connection, instant, data in reader.messages():
            changed = bytes(data).replace(b"beta: 1.1", b"beta: 1.9")
            writer.write(copies[connection.id], instant, changed)
    shape = RUN | {"same": bool, "first_difference": DIFFERENCE}
    assert answer(1, shape, "replay", "changed")["same"] is False


@pytest.mark.ros
@pytest.mark.live
def test_demo(processes, domain):
    flags = ("--fast", "--bag", "run", "--domain", domain, "--json")
    demo = processes.start(command_path(), "demo", *SHORT, *flags)
    assert demo.wait(timeout=180) == 0
    result = json.loads(demo.stdout)
    assert_shape(result, RUN | {"bag": str, "report": str})
    assert (result["name"], result["steps"]) == ("cart", 6)
    assert Path("run").samefile(result["bag"]) and Path(result["report"]).is_file()
    assert read_bag("run").run.inputs.tolist() == result["inputs"]
