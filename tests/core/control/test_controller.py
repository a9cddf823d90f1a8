import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from stampc_core import Budget, Controller, InputError, Status, TargetError, budget, load_problem
from stampc_core.minmax import master
from support.loops import shipped, simulate
from support.problems import scalar

NOTHING = Budget(checkpoints=0)


def played(controller, state, inputs, friction=0.15, push=0.1):
    for applied in inputs:
        state = controller.problem.dynamics(state, applied, friction, push).full().ravel()
    return state


def test_a_decision_holds_the_inputs_and_a_tube_around_what_follows():
    controller = shipped("cart")
    decision = controller.step([1, 1])
    assert (decision.status, decision.certified, decision.interval) == (Status.OPTIMAL, True, 5)
    assert decision.inputs.shape == (5, 1) and decision.tube.shape == (6, 2, 2)
    for friction, push in itertools.product([-0.15, 0.15], [-0.1, 0.1]):
        state = played(controller, [1, 1], decision.inputs, friction, push)
        assert (decision.tube[-1, :, 0] <= state).all() and (state <= decision.tube[-1, :, 1]).all()
    assert controller.step(state).step == 5


def test_beta_grows_as_the_parameter_set_shrinks():
    triggers = simulate(shipped("hoist", "controller.beta_max=20")).triggers
    widths = np.diff(triggers.parameter_bounds[:, 0])[:, 0]
    np.testing.assert_allclose(triggers.beta, np.minimum(1.1 * 0.2 / widths, 20))
    assert triggers.beta[0] == 1.1 and triggers.beta.max() == 20 and 1.1 < triggers.beta[1] < 20


class TestWhenNoPlanIsFound:
    def test_the_last_plan_and_then_the_terminal_law_keep_the_limits(self):
        controller, state = shipped("cart", "controller.max_interval=2"), [1.3, 1.5]
        decision, sources = controller.step(state), []
        for _ in range(8):
            state = played(controller, state, decision.inputs, friction=-0.15)
            decision = controller.step(state, budget=NOTHING)
            assert (decision.status, decision.certified) == (Status.FALLBACK, True)
            assert decision.interval == 1 and abs(decision.inputs[0, 0]) <= 4.5 and state[0] <= 2
            sources.append(decision.message)
        assert "stage 2 of the plan from step 0" in sources[0] and "stage 5" in sources[3]
        assert all("the terminal law" in source for source in sources[4:])

    def test_a_plan_that_the_plant_did_not_follow_is_no_fallback(self):
        controller = shipped("cart")
        nearly = controller.step([1, 1]).inputs[:1] + 1e-6
        decision = controller.step(played(controller, [1, 1], nearly), nearly, budget=NOTHING)
        assert decision.status is Status.STOPPED and not decision.certified
        assert decision.inputs.shape == (0, 1) and "no fallback" in decision.message

    def test_the_plan_before_a_lost_one_still_serves(self):
        controller = shipped("cart", "controller.max_interval=1", "controller.spare_steps=2")
        first = controller.step([1, 1])
        state = played(controller, [1, 1], first.inputs)
        controller.step(state)  # lost, so the actuator plays a spare
        spare = first.spare_inputs[:1]
        decision = controller.step(played(controller, state, spare), spare, budget=NOTHING)
        assert decision.status is Status.FALLBACK
        np.testing.assert_array_equal(decision.inputs, first.spare_inputs[1:])

    def test_a_wider_drift_voids_the_last_plan(self):
        controller = shipped("cart")
        first = controller.step([1, 1]).inputs[:1]
        state = played(controller, [1, 1], first)
        decision = controller.step(state, first, budget=NOTHING, drift_bounds=[[-0.1, 0.1]])
        assert decision.status is Status.STOPPED

    def test_a_failed_solve_yields_no_input_and_does_not_spoil_the_next(self, monkeypatch):
        expected, controller = shipped("cart").step([1, 1]), shipped("cart")
        with monkeypatch.context() as patch:
            step = master.Master.step
            patch.setattr(
                master.Master, "step", lambda *a: step(*a)._replace(predicted_reduction=np.nan)
            )
            failed = controller.step([1, 1])
        assert failed.status is Status.STOPPED and failed.interval == 0
        assert controller.step([1.7, 1]).status is Status.STOPPED
        np.testing.assert_array_equal(controller.step([1, 1]).inputs, expected.inputs)


class TestWhenAnAssumptionBreaks:
    @pytest.mark.parametrize(
        ("state", "words"),
        [
            ([1.7, 1], "position <= 2 fails by 0.1 m 1 step ahead"),
            ([-2.25, 0], "position >= -2 fails by 0.25 m at the sample"),
            ([-1.9, -1e6], "position >= -2|the model gave no finite state"),
        ],
    )
    def test_an_infeasible_start_names_the_limit_and_the_amount(self, state, words):
        decision = shipped("cart").step(state)
        assert (decision.status, decision.certified, decision.interval) == (
            Status.STOPPED,
            False,
            0,
        )
        assert any(option in decision.message for option in words.split("|"))

    @pytest.mark.parametrize("adapt", ["true", "false"])
    def test_an_understated_bound_is_reported(self, adapt):
        run = simulate(
            shipped("cart", "simulation.disturbances.push=0.3", f"controller.adapt={adapt}")
        )
        assert "outside its enclosure" in run.failure and "push" in run.failure
        assert run.steps == 5

    def test_steering_marks_its_inputs_until_a_plan_is_feasible_again(self):
        start = "simulation.initial_state={position: 1.9, velocity: 2}"
        run = simulate(shipped("cart", start, "controller.on_violation=steer"))
        first, last = run.triggers[0], run.triggers[len(run.triggers) - 1]
        assert (first.status, first.certified) == (Status.VIOLATION, False)
        assert first.inputs[0, 0] == pytest.approx(-4.5) and np.abs(run.inputs).max() <= 4.5
        assert (last.status, last.certified) == (Status.OPTIMAL, True)
        assert run.failure is None and np.abs(run.states[-1]).max() < 0.2


class TestTheBudget:
    def test_whatever_it_cuts_short_is_certified_or_stopped(self):
        statuses = []
        for checkpoints in range(16):
            decision = shipped("cart").step([1, 1], budget=Budget(checkpoints=checkpoints))
            assert decision.certified == (decision.interval > 0)
            assert decision.cutoff in (None, checkpoints)
            statuses.append(decision.status)
        order = [status for status, _ in itertools.groupby(statuses)]
        assert order == [Status.STOPPED, Status.SUBOPTIMAL, Status.OPTIMAL]

    def test_a_slow_estimate_does_not_forfeit_the_time_that_is_left(self, monkeypatch):
        ticks = itertools.chain([0], itertools.count(600))  # of 0.01 ms
        controller = shipped("cart")
        monkeypatch.setattr(budget, "time", SimpleNamespace(perf_counter=lambda: next(ticks) / 1e5))
        assert controller.step([1, 1], budget=Budget(seconds=0.01)).status is Status.OPTIMAL

    def test_the_clock_cuts_in_time_and_the_cut_can_be_repeated(self, monkeypatch):
        controller, ticks = shipped("hoist"), itertools.count()
        monkeypatch.setattr(
            budget, "time", SimpleNamespace(perf_counter=lambda: next(ticks) / 1000)
        )
        timed = controller.step([0.4, 0], budget=Budget(seconds=0.016))
        assert timed.status is Status.SUBOPTIMAL and timed.seconds <= 0.016
        again = shipped("hoist").step([0.4, 0], budget=Budget(checkpoints=timed.cutoff))
        np.testing.assert_array_equal(again.inputs, timed.inputs)


class TestRealPlants:
    @pytest.mark.parametrize("section", [None, "parameters", "disturbances"])
    def test_either_kind_of_uncertainty_may_be_absent_or_both(self, section):
        uncertainty = {section: {"w": {"min": -0.1, "max": 0.1}}} if section else {}
        problem = scalar(
            "1.2 * x + u" + " + w" * bool(section),
            simulation={"steps": 12, "initial_state": [0.9]},
            **uncertainty,
        )
        run = simulate(Controller(problem))
        assert run.triggers.certified.all() and abs(run.states[-1, 0]) < 0.01

    def test_spares_are_given_up_before_the_plan_is(self):
        # Blind, this plant's spread doubles each step, and its limit has room for two such steps.
        problem = scalar(
            "2 * x + u + d",
            inputs={"u": {"min": -3, "max": 3}},
            disturbances={"d": {"min": -0.2, "max": 0.2}},
            terminal={"P": [[1]], "K": [[-2]], "level": 0.25},
            controller={"horizon": 5, "max_interval": 1, "spare_steps": 3},
        )
        decision = Controller(problem).step([0])
        assert decision.status is Status.OPTIMAL and len(decision.spare_inputs) == 1

    def test_noise_delay_rates_and_constraints_hold_together(self):
        controller = shipped(
            "cart",
            "terminal=null",
            "states.position.noise=0.005",
            "simulation.noise={position: 0.005 * sign(sin(3 * k))}",
            "controller.delay_steps=1",
            "controller.horizon=9",
            "inputs.force.rate=0.6",
            "constraints=[velocity >= -0.5]",
            "simulation.steps=30",
        )
        run = simulate(controller)
        assert run.triggers.certified.all() and not run.breaches
        assert run.inputs[0, 0] == 0  # the steady input acts until the first plan starts
        assert 0.55 < np.abs(np.diff(run.inputs[:, 0])).max() <= 0.6
        assert -0.5 <= run.states[:, 1].min() < -0.3

    def test_under_a_delay_the_controller_keeps_its_own_record_of_the_inputs(self):
        controller = shipped("cart", "terminal=null", "controller.delay_steps=2")
        state, queue = [0.5, 0.5], np.zeros((2, 1))
        for _ in range(6):
            decision = controller.step(state)
            assert decision.status is Status.OPTIMAL
            np.testing.assert_array_equal(decision.committed, queue)
            queue = np.concatenate([queue, decision.inputs])
            state, queue = played(controller, state, queue[:-2]), queue[-2:]

    def test_a_new_target_is_reached_and_an_impossible_one_changes_nothing(self):
        controller, state = shipped("cart"), [0, 0]
        controller.set_target({"position": 1})
        with pytest.raises(TargetError, match="position"):
            controller.set_target({"position": 3})
        for _ in range(8):
            decision = controller.step(state)
            state = played(controller, state, decision.inputs, 0, 0)
        assert decision.certified and state == pytest.approx([1, 0], abs=0.03)
        assert controller.target.input == pytest.approx([0.33 / np.e])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"state": [1, np.nan]}, "must be finite"),
        ({"state": [1, 2, 3]}, "needs 2 values"),
        ({"state": "far"}, "array of numbers"),
        ({"state": [0, 0], "applied": [[1, 2]]}, "rows of 1 inputs"),
        ({"state": [0, 0], "applied": []}, "a row for each step"),
        ({"state": [0, 0], "committed": [[1]]}, "delay_steps"),
        ({"state": [0, 0], "drift_bounds": [[1, -1]]}, "drift_bounds"),
        ({"state": [0, 0], "drift_bounds": [[np.inf, np.inf]]}, "drift_bounds"),
    ],
)
def test_a_malformed_argument_is_refused_and_nothing_is_lost(arguments, words):
    controller = Controller(load_problem("cart"))
    state = played(controller, [1, 1], controller.step([1, 1]).inputs)
    with pytest.raises(InputError, match=words):
        controller.step(**arguments)
    assert controller.step(state, budget=NOTHING).status is Status.FALLBACK
