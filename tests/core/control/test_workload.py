"""A large problem says so before the work begins. Nothing here is compiled, or timed."""

import casadi
import pytest

from stampc_core import Controller, ProblemError, load_problem
from stampc_core.analysis.dead_time import lost_in_dead_time
from stampc_core.analysis.problem_check import check_problem
from stampc_core.control import workload
from stampc_core.numerics import codegen, compiler
from stampc_core.prediction.image import stage_enclosure
from stampc_core.problem.parsing.loading import parse_problem, shipped_problems
from stampc_ros.cli import main
from support.sizes import sized


class ToldError(Exception):
    pass


def interrupt(text):
    raise ToldError(text)


@pytest.fixture(autouse=True)
def no_compiling(monkeypatch):
    monkeypatch.setattr(compiler, "_library", lambda *_: interrupt("compiling"))


@pytest.mark.parametrize("start", [Controller, check_problem])
@pytest.mark.parametrize(
    ("text", "overrides", "words"),
    [
        ("cart", ["controller.horizon=200"], ["controller.horizon: ", "terminal=null"]),
        ("quadrotor", ["controller.delay_steps=32"], ["controller.delay_steps: 64 inputs"]),
        (sized(states=64), [], ["states: ", "64 states"]),
        (sized(inputs=64), [], ["inputs: ", "64 inputs"]),
        (sized(parameters=64), [], ["parameters: ", "64 parameters"]),
        (sized(disturbances=64), [], ["disturbances: ", "64 disturbances"]),
        (sized(constraints=256), [], ["constraints: 256"]),
        (sized(terms=4, substeps=100), [], ["fewer substeps"]),
        (sized(disturbances=20, horizon=200), [], ["controller.horizon: ", "shorter horizon"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) and value else "",
)
def test_the_first_thing_said_is_the_estimate_with_its_cause(start, text, overrides, words):
    problem = (parse_problem if "\n" in text else load_problem)(text, overrides)
    with pytest.raises(ToldError, match=r"is large\. By a rough estimate") as told:
        start(problem, interrupt)
    assert all(word in str(told.value) for word in words)


def test_without_progress_the_estimate_is_logged(caplog):
    with pytest.raises(ToldError, match="compiling"):
        Controller(load_problem("cart", ["controller.delay_steps=32"]))
    (record,) = caplog.records
    assert record.levelname == "WARNING" and "controller.delay_steps" in record.message


@pytest.mark.parametrize("name", shipped_problems())
def test_a_shipped_problem_is_not_large_even_at_the_longest_horizon_without_its_terminal(name):
    problem = load_problem(name)
    assert not workload.workload(problem).is_large
    if problem.terminal:
        longest = load_problem(name, ["terminal=null", "controller.horizon=200"])
        assert not workload.workload(longest).is_large


def test_what_cannot_fit_in_memory_is_refused_and_what_can_is_not(monkeypatch):
    problem = parse_problem(sized(terms=4, substeps=100))
    monkeypatch.setattr(workload, "available_memory", lambda: 1e8)
    with pytest.raises(ProblemError, match=r"too large.* can have 0.1 GB.*fewer substeps"):
        Controller(problem)
    monkeypatch.setattr(workload, "available_memory", lambda: 1e9)
    assert workload.announce_workload(problem).is_large


def test_the_memory_that_a_refusal_rests_on_is_that_of_the_real_enclosure():
    problem = parse_problem(sized(terms=10))
    real = workload._BYTES * stage_enclosure(problem).n_instructions()
    assert 0.5 * real < workload._SURE * workload.workload(problem).memory < real


def test_a_start_that_falls_during_the_delay_is_refused_with_nothing_compiled(capsys):
    for command in ("check", "simulate"):
        assert main([command, "pendulum", "--set", "controller.delay_steps=32"]) == 1
        said = " ".join("".join(capsys.readouterr()).split())
        assert "angle <= 0.8 can fail" in said and "controller.delay_steps = 32" in said


@pytest.mark.parametrize(("delay", "step"), [(4, None), (5, 5), (32, 5)])
def test_a_start_is_lost_only_if_the_limit_is_passed_before_a_plan_acts(delay, step):
    """The worst disturbance gives x = 0.05 + 0.2 k, which first passes 1 at k = 5."""
    problem = parse_problem(f"""
        format: 2
        period: 1
        states: {{x: {{min: -1, max: 1}}}}
        inputs: {{u: {{min: -1, max: 1}}}}
        disturbances: {{d: {{min: -0.01, max: 0.2}}}}
        next: {{x: x + u + d}}
        cost: {{Q: [1], R: [1]}}
        controller: {{horizon: 4, delay_steps: {delay}}}
        simulation: {{steps: 5, initial_state: [0.05]}}
    """)
    lost = lost_in_dead_time(problem)
    assert f"x <= 1 can fail at step {step}," in lost if step else lost == ""


@pytest.mark.parametrize("limit", ["MOST_OPERATIONS", "_MOST_NODES"])
def test_a_huge_graph_is_interpreted_unless_the_user_insists(monkeypatch, limit):
    x, y = casadi.SX.sym("x"), casadi.MX.sym("y")
    inner = casadi.Function("inner", [x], [casadi.sin(x) * x + 2])
    outer = casadi.Function("outer", [y], [inner(inner(y)) * y + 1])
    monkeypatch.setattr(codegen, limit, 3)
    said = []
    assert codegen.compiled([outer], said.append) == [outer] and "STAMPC_COMPILE" in said[0]
    monkeypatch.setenv("STAMPC_COMPILE", "always")
    with pytest.raises(ToldError, match="compiling"):
        codegen.compiled([outer])
