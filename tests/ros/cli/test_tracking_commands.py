"""The commands, on problems with references, outputs, online values and unusual endings."""

import pytest

from stampc_core import load_problem
from stampc_core.analysis import problem_check
from stampc_core.analysis.tracking_check import reference_findings
from support.recordings import SKATER, stampc

SHORT = "--set=simulation.steps=12"


def messages(result, condition):
    return [
        (it["verdict"], it["message"]) for it in result["checks"] if it["condition"] == condition
    ]


def test_a_run_is_simulated_reported_and_replayed(tmp_path, capsys):
    status, text, _ = stampc(capsys, "simulate", SKATER, SHORT, "--bag", tmp_path / "bag")
    assert status == 0 and "position error" in text
    assert "1 change; at the end post_x = 0.2, post_y = 0.5" in text
    status, result, _ = stampc(capsys, "report", tmp_path / "bag", "--json")
    assert (status, result["model"]["explained"], result["warnings"]) == (0, True, [])
    for name in ("path", "errors", "online"):
        assert str(tmp_path / "bag-report" / f"{name}.png") in result["files"]
    assert stampc(capsys, "replay", tmp_path / "bag", "--json")[1]["same"]


def test_plan_has_the_reference_and_the_online_values_of_step_0(capsys):
    status, result, _ = stampc(
        capsys, "plan", SKATER, "--json", "--set=simulation.online.0.post_y=2"
    )
    assert (status, result["reference"]) == (0, {"x": 1, "y": 0})
    assert result["online"] == {"post_x": -0.5, "post_y": 2}


def test_check_offers_no_terminal_set_and_judges_the_schedule(capsys, monkeypatch):
    monkeypatch.delattr(problem_check, "examine_terminal")
    schedule = "simulation.online={5: {post_x: 0}, 9: {post_y: 0}, 99: {post_x: 1}}"
    words = ("--set", schedule, "--set", "simulation.targets={7: {x: 0, y: 0.05}}")
    status, result, _ = stampc(capsys, "check", SKATER, "--json", *words)
    assert (status, result["terminal"], messages(result, "ending")) == (0, None, [])
    valid, blocked, late = messages(result, "online")
    assert (valid[0], blocked[0], late[0]) == ("ok", "warning", "warning")
    assert "the target breaks post" in blocked[1] and "after the end of the run" in late[1]
    assert messages(result, "reference")[0][0] == "ok"


def test_check_fails_if_a_change_at_step_0_leaves_no_plan(capsys):
    onto_the_start = "--set=simulation.online={0: {post_x: 1, post_y: -0.1}}"
    status, result, _ = stampc(capsys, "check", SKATER, "--json", onto_the_start)
    assert (status, messages(result, "initial_state")[0][0]) == (1, "failed")


@pytest.mark.parametrize(
    ("problem", "overrides", "words"),
    [
        ("circuit", [], "breaks the constraint post at 19 of the 301 steps"),
        ("figure_eight", [], "passes the limit x <= 0.8 by up to 0.2"),
        (
            SKATER,
            ["simulation=null", "reference.y=sqrt(99 - t)"],
            "y is not a finite number at 10 of",
        ),
        (SKATER, ["simulation.online={10: {post_x: 0, post_y: 1}}"], "first at t = 1.5 s"),
    ],
)
def test_a_reference_that_cannot_be_followed_gets_a_warning(problem, overrides, words):
    (finding,) = reference_findings(load_problem(problem, overrides))
    assert finding.verdict == "warning" and words in finding.message


def test_a_reference_of_outputs_is_checked_at_the_states_that_give_it():
    outputs = ["definitions={sum: x + y, gap: x - y}", "cost.outputs={sum: 1, gap: 1}"]
    problem = load_problem(SKATER, [*outputs, "reference={sum: t, gap: t}"])
    (finding,) = reference_findings(problem)
    assert "found for its outputs, passes the limit x <= 1.1 by up to 1.9" in finding.message


def test_a_constraint_that_the_reference_leaves_open_gets_no_warning():
    problem = load_problem(SKATER, ["reference={x: -0.5}", "simulation.initial_state=[1, 0.5]"])
    assert [finding.verdict for finding in reference_findings(problem)] == ["ok"]


@pytest.mark.parametrize(
    ("problem", "overrides", "words"),
    [
        ("circuit", [], "no feedback, at speed = 0, turn_rate = 0. States that stay wherever"),
        ("figure_eight", ["states.z={}", "cost.Q=[1, 0, 1, 1, 1, 1]", "reference=null"], "them: z"),
    ],
)
def test_check_says_how_plans_end(monkeypatch, problem, overrides, words):
    monkeypatch.delattr(problem_check, "examine_terminal")
    monkeypatch.setattr(problem_check, "_controller_findings", lambda *_: [])  # spares compiling
    ending = problem_check.check_problem(load_problem(problem, overrides)).findings[0]
    assert (ending.condition, ending.verdict) == ("ending", "ok") and words in ending.message
