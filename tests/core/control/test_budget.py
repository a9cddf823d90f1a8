"""Triggers against a simulated clock."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from stampc_core import Budget, Status, budget
from stampc_core.control.planning import Planning
from stampc_core.verification.gate import CertifiedPlan
from support import plants
from support.loops import shipped

PROBLEMS = [("cart",), ("cart", "terminal=null")]


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes a second."""
    monkeypatch.setattr(budget, "time", SimpleNamespace(perf_counter=itertools.count().__next__))


def run(problem, budgets):
    controller, state, decisions = shipped(*problem), np.array([0.0, 4]), []
    for each in [None, *budgets]:
        decisions.append(controller.step(state, budget=each))
        for force in decisions[-1].inputs:
            state = plants.cart(state, force, np.array([-0.15]), np.array([0.1]))
    return decisions[1:]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_wherever_time_runs_out_the_budget_holds_and_the_cutoffs_repeat_the_run(problem, ticking):
    whole, statuses = int(run(problem, [Budget(1e9)])[0].seconds), set()
    for seconds in range(4, whole + 5):
        timed = run(problem, [Budget(seconds)] * 3 + [None])
        assert all(each.certified for each in timed)
        assert all(each.seconds <= seconds for each in timed[:-1])
        repeated = run(problem, [Budget(checkpoints=each.cutoff) for each in timed])
        for first, second in zip(timed, repeated, strict=True):
            assert (first.status, first.message) == (second.status, second.message)
            np.testing.assert_array_equal(first.inputs, second.inputs)
            np.testing.assert_array_equal(first.tube, second.tube)
        statuses.add(timed[0].status)
    assert {Status.FALLBACK, Status.OPTIMAL} <= statuses


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_fallback_is_ready_before_any_solving(problem, ticking, monkeypatch):
    work = []

    def note(owner, name):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: work.append(name) or method(*given))

    note(Planning, "schedule")
    note(CertifiedPlan, "tube")
    (decision,) = run(problem, [Budget(5)])
    assert work[:2] == ["schedule", "tube"]  # of the first trigger, which has no budget
    assert work[2:] == ["tube", "schedule", *["tube"] * (decision.status is not Status.FALLBACK)]
