"""A controller with no terminal set, when its solves are cut short or find nothing."""

import itertools
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import stampc_core
from stampc_core import Budget, Status, budget
from stampc_core.tightening import attempt, sqp
from support import plants
from support.logged import rough_problem
from support.loops import shipped

FAR = (1.3, 1.5)  # too far for the linear law at the target to be proved


def new():
    return shipped("cart", "terminal=null")


@pytest.mark.parametrize("cause", ["no time", "no answer"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_the_fallback_goes_on_for_ever(cause, sign, monkeypatch):
    controller, state = new(), np.array(FAR)
    decision = controller.step(state)
    if cause == "no answer":
        monkeypatch.setattr(sqp, "step_along", lambda *_: SimpleNamespace(gain=np.nan))
    while decision.step < (150 if cause == "no time" else 40):
        for force in decision.inputs:
            state = plants.cart(state, force, np.array([-0.15]), np.array([0.1 * sign]))
            assert abs(force[0]) <= 4.5 and abs(state[0]) <= 2
        decision = controller.step(
            state, budget=Budget(checkpoints=0 if cause == "no time" else 20)
        )
        assert (decision.status, decision.certified) == (Status.FALLBACK, True)
    assert "law applies" in decision.message and np.abs(state).max() < 0.3


class TestTheBudget:
    @pytest.fixture
    def slow_solver(self, monkeypatch):
        """Each step of the solver takes 1 ms, and nothing else takes any time."""
        solve, steps = sqp.step_along, []
        monkeypatch.setattr(sqp, "step_along", lambda *a: steps.append(1) or solve(*a))
        monkeypatch.setattr(budget, "time", SimpleNamespace(perf_counter=lambda: len(steps) / 1e3))

    def test_holds_at_the_first_trigger(self, slow_solver):
        half = new().step(FAR).seconds / 2
        decision = new().step(FAR, budget=Budget(seconds=half))
        assert decision.cutoff and decision.seconds <= half
        assert decision.status is Status.STOPPED and "time budget" in decision.message

    def test_if_short_leads_to_a_plan_after_some_triggers(self):
        state, held = [1.9, 0], [[0.33 * np.exp(-1.9) * 1.9]]
        enough = next(
            n for n in range(200) if new().step(state, budget=Budget(None, n)).cutoff is None
        )
        controller, short = new(), Budget(checkpoints=2 * enough // 3)
        decisions = [controller.step(state, budget=short)]
        while decisions[-1].status is not Status.OPTIMAL and len(decisions) < 10:
            decisions.append(controller.step(state, held, budget=short))
        assert decisions[0].status in (Status.STOPPED, Status.FALLBACK)
        assert decisions[-1].status is Status.OPTIMAL

    def test_cuts_where_a_count_of_checkpoints_repeats_it(self, monkeypatch):
        def run(budgets):
            controller, state, decisions = new(), np.array(FAR), []
            for each in (Budget(), *budgets):
                decisions.append(controller.step(state, budget=each))
                for force in decisions[-1].inputs:
                    state = plants.cart(state, force, np.zeros(1), np.zeros(1))
            return decisions[1:]

        ticks = itertools.count()
        clock = SimpleNamespace(perf_counter=lambda: next(ticks) / 1000)
        monkeypatch.setattr(budget, "time", clock)
        timed = run(Budget(seconds=ms / 1000) for ms in (1.5, 2.5, 3.5, 4.5, 6.5, 9.5, 1000))
        again = run(Budget(checkpoints=decision.cutoff) for decision in timed)
        assert any(decision.cutoff for decision in timed) and timed[-1].cutoff is None
        for first, second in zip(timed, again, strict=True):
            assert first.certified and (first.status, first.cutoff) == (
                second.status,
                second.cutoff,
            )
            np.testing.assert_array_equal(first.inputs, second.inputs)


@pytest.mark.parametrize("overrides", [(), ("terminal=null",)])
def test_a_hopeless_start_names_the_limit_and_claims_only_that_no_plan_was_found(overrides):
    decision = shipped("cart", *overrides).step([1.7, 1])
    assert decision.status is Status.STOPPED
    assert "no plan was found" in decision.message and "position <= 2" in decision.message


def test_no_message_claims_that_no_plan_is_feasible():
    files = list(Path(stampc_core.__file__).parents[1].glob("stampc_*/**/*.py"))
    assert Path(sqp.__file__) in files
    assert [file for file in files if "no plan is feasible" in file.read_text().lower()] == []


def test_a_path_is_played_only_briefly_where_the_terminal_cost_misjudges_its_end():
    def first_interval(force):
        limits = f"inputs.force={{min: {-force}, max: {force}}}"
        settings = "controller.horizon=8", "controller.max_interval=7", "controller.beta=2"
        cost = "cost={Q: [100, 1], R: [0.01]}"
        return shipped("cart", "terminal=null", limits, cost, *settings).step([1.8, 0]).interval

    assert first_interval(0.4) == 4 < first_interval(4.5)


def test_a_wide_range_of_a_gain_is_split_also_for_a_start_at_rest(monkeypatch):
    monkeypatch.setenv("CC", "false")
    problem = rough_problem(
        "balancer",
        "parameters={pull: {min: 15, max: 15, rate: 0}, gain: {min: 0.3, max: 3, rate: 0}}",
        "disturbances.gust={min: -0.2, max: 0.2}",
    )
    assert stampc_core.Controller(problem).step([0, 0]).certified


def test_cells_for_a_narrow_set_are_not_kept_when_a_violation_makes_it_whole(monkeypatch):
    controller = shipped("cart", "terminal=null", "controller.on_violation=steer")
    with monkeypatch.context() as patch:  # as if the first proof had split a set a millionth wide
        narrow = np.array([1e-7])
        patch.setattr(attempt.Attempt, "_remember", lambda it, _: setattr(it, "_cell", narrow))
        assert controller.step([0.5, 0]).certified
    decision = controller.step([-1, 0], budget=Budget(checkpoints=200))
    assert (decision.status, decision.certified) == (Status.VIOLATION, True)
    assert decision.cutoff is None


@pytest.mark.parametrize(
    ("policy", "status"), [("stop", Status.STOPPED), ("steer", Status.VIOLATION)]
)
def test_steering_goes_on_when_time_runs_out_after_a_violation(policy, status):
    controller = shipped("cart", "terminal=null", f"controller.on_violation={policy}")
    assert controller.step([0.5, 0], budget=Budget(checkpoints=1)).status is Status.STOPPED
    controller.reset()
    assert controller.step([0.5, 0]).certified
    decision = controller.step([-1.9, -3], budget=Budget(checkpoints=3))
    assert (decision.status, decision.certified) == (status, False)
    assert (decision.inputs > 0).all() and len(decision.inputs) == (policy == "steer")
