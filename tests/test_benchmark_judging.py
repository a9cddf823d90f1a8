"""The yardsticks of benchmarks/tasks.py: its cost, its limit check and its baseline."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from stampc_core import load_problem
from stampc_core.problem import build_problem

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def judging(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("judging")


def test_a_run_is_judged_against_the_schedule_and_every_kind_of_limit(judging):
    problem = build_problem(
        period=1,
        states={"x": {"min": -3, "max": 3}},
        inputs={"u": {"min": -4, "max": 4, "rate": 2}},
        next={"x": "x / 2 + u"},
        constraints=["x + u <= 3.5"],
        cost={"Q": [1], "R": [10], "rate": {"u": 100}},
        controller={"horizon": 3},
        simulation={"steps": 2, "initial_state": [1], "targets": {1: {"x": 2}}},
    )

    def run(states, inputs):
        return problem, np.array(states)[:, None], np.array(inputs)[:, None]

    assert judging.cost(*run([1, 0.5, 2], [0, 2])) == pytest.approx(1 + 1.5**2 + 10 + 400)
    assert judging.violation(*run([1, 0.5, 2], [0, 2])) == 0
    assert judging.violation(*run([1, 0.5, 3.25], [0, 2])) == 0.25
    assert judging.violation(*run([1, 0.5, 2], [0, 2.5])) == 0.5
    assert judging.violation(*run([1, 2.25, 2], [0, 2])) == 0.75


def test_the_baseline_has_the_cost_that_a_separate_implementation_gave(judging):
    problem = load_problem(BENCHMARKS / "tasks" / "stirred_tank.yaml")
    run = importlib.import_module("nominal").run_nominal(problem)
    assert judging.cost(problem, run.states, run.inputs) == pytest.approx(7665, abs=1)
    assert run.failures == 0
