import json

import pytest

from stampc_core import Controller
from stampc_core.analysis import problem_check
from stampc_core.errors import TerminalError
from stampc_core.problem import load_problem
from stampc_core.problem.augmentation import augmented
from stampc_ros.cli import main
from support.loops import simulate
from support.problems import CART


def check(capsys, *overrides):
    status = main(["check", "cart", "--json", *(f"--set={each}" for each in overrides)])
    result = json.loads(capsys.readouterr().out)
    assert result["ok"] == (status == 0)
    return status, {each["condition"]: each for each in result["checks"]}


def test_the_cart_passes_with_a_warning_about_the_cost_decrease(capsys):
    status, checks = check(capsys)
    assert status == 0
    assert {name: each["verdict"] for name, each in checks.items()} == {
        **dict.fromkeys(["states", "inputs", "invariance"], "proved"),
        **dict.fromkeys(["signals", "initial_state"], "ok"),
        "cost_decrease": "warning",
    }
    assert checks["cost_decrease"]["point"]["position"] == pytest.approx(-1.286, abs=0.01)


@pytest.mark.parametrize(
    ("overrides", "condition", "message"),
    [
        (["terminal.level=0.01"], "invariance", "not invariant"),
        (["simulation.initial_state.position=1.7"], "initial_state", "position <= 2"),
        (["simulation.disturbances.push=0.2"], "signals", "push breaks its range"),
        (["simulation.targets.9.position=3"], "target", "inside the limits"),
        (["terminal=null", "next.position=2 * position"], "design", "cannot be stabilised"),
    ],
)
def test_a_fault_exits_1_and_is_named(capsys, overrides, condition, message):
    status, checks = check(capsys, *overrides)
    assert status == 1
    assert checks[condition]["verdict"] in ("refuted", "failed")
    assert message in checks[condition]["message"]


def test_a_file_without_a_simulation_has_only_its_terminal_checked(capsys):
    status, checks = check(capsys, "simulation=null")
    assert (status, list(checks)) == (0, ["states", "inputs", "invariance", "cost_decrease"])


def test_a_wrong_file_exits_2_with_the_file_the_key_and_the_cause(tmp_path, capsys):
    file = tmp_path / "mine.yaml"
    file.write_text(CART.replace("horizon:", "horizn:"))
    assert main(["check", str(file)]) == 2
    assert f"{file}: controller.horizn: unknown key; did you mean" in capsys.readouterr().err


@pytest.mark.parametrize("delay", [0, 1])
def test_pasting_the_printed_set_into_the_file_changes_no_decision(delay, tmp_path, capsys):
    before, after = CART[: CART.index("terminal:")], CART[CART.index("controller:") :]
    file, settings = tmp_path / "mine.yaml", [f"controller.delay_steps={delay}"]
    file.write_text(before + after)
    assert main(["check", str(file), "--set", *settings]) == 0
    printed, expected = capsys.readouterr().out, simulate(Controller(load_problem(file, settings)))
    section = printed[printed.index("\nterminal:") : printed.index("Passed.")]
    file.write_text(before + section + after)

    pasted = load_problem(file, settings)
    assert augmented(pasted).terminal.P.shape == (2 + delay, 2 + delay)
    assert main(["check", str(file), "--set", *settings]) == 0
    run = simulate(Controller(pasted))
    assert run.triggers.interval.tolist() == expected.triggers.interval.tolist()
    assert run.inputs.tolist() == expected.inputs.tolist()


def test_a_set_that_leaves_out_the_delay_is_said_not_to_be_used(capsys):
    assert main(["check", "cart", "--set", "controller.delay_steps=1"]) == 0
    assert "the file's terminal is not used" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("overrides", "conditions"),
    [([], ["signals", "initial_state"]), (["simulation=null"], ["target"])],
)
def test_a_problem_passes_without_an_ellipsoid(monkeypatch, capsys, overrides, conditions):
    def none_is_proved(*_):
        raise TerminalError("no ellipsoid")

    monkeypatch.setattr(problem_check, "examine_terminal", none_is_proved)
    settings = (f"--set={each}" for each in ("terminal=null", *overrides))
    assert main(["check", "cart", "--json", *settings]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["terminal"], result["gamma"]) == (None, None)
    assert {each["condition"]: each["verdict"] for each in result["checks"]} == dict.fromkeys(
        conditions, "ok"
    )


def test_a_rounded_target_is_noted(capsys):
    rounded = ["terminal=null", "simulation=null", "states.position.target=0.3"]
    rounded += ["next.position=0.5 * position + velocity", "states.velocity.target=0.151"]
    assert main(["check", "cart", "--json", *(f"--set={each}" for each in rounded)]) == 0
    printed = capsys.readouterr()
    (note,) = json.loads(printed.out)["notes"]
    assert "velocity" in note and note in printed.err
