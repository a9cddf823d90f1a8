"""The figures of a run."""

import dataclasses
import json

import numpy as np
import pytest

from stampc_core.analysis.summary import summary
from stampc_core.decision import Status
from stampc_core.problem import load_problem
from stampc_core.problem.problem import Setpoint
from stampc_core.runs import Run, Triggers
from support.recordings import as_a_robot_sees_it, cart


def by_hand(states, inputs, *overrides, **more):
    problem = load_problem("cart", overrides=overrides)
    states, inputs = np.array(states, dtype=float), np.array(inputs, dtype=float)
    return Run(problem, states, inputs.reshape(-1, 1), Triggers.of(problem, []), **more)


def test_the_cost_leaves_out_the_last_state():
    run = by_hand([[1, 1], [0.5, 0], [9, 9]], [2, -1])
    assert run.cost == pytest.approx(0.64 * 2 + 4 + 0.64 * 0.25 + 1)


def test_the_cost_is_measured_from_the_target_in_force():
    later = Setpoint(np.array([1.0, 0.0]), np.array([0.5]))
    run = by_hand([[1, 0]] * 4, [0.5] * 3, targets=((1, later),))
    assert run.stage_costs.tolist() == pytest.approx([0.64 + 0.25, 0, 0])


def test_the_cost_counts_an_input_s_change_from_the_steady_input_on():
    run = by_hand([[0, 0]] * 3, [2, -1], "cost.R=[0]", "cost.rate={force: 0.5}")
    assert run.stage_costs.tolist() == pytest.approx([0.5 * 2**2, 0.5 * 3**2])


@pytest.mark.parametrize(("number", "position", "since"), [(2, 1.0, 1), (2, 0.5, 3), (1, 1.0, 3)])
def test_a_scheduled_target_costs_from_the_step_at_which_it_is_due(number, position, since):
    schedule = "simulation.targets={1: {position: 1}, 2: {position: 9}}"  # the second is refused
    later = Setpoint(np.array([position, 0.0]), np.array([0.0]))
    run = by_hand([[0, 0]] * 5, [0] * 4, f"format={number}", schedule, targets=((3, later),))
    assert run.stage_costs.nonzero()[0].tolist() == list(range(since, 4))


def test_the_json_has_one_row_a_step_and_one_more_state():
    result = json.loads(json.dumps(cart().run.to_json(), allow_nan=False))
    assert np.shape(result["states"]) == (81, 2)
    assert np.shape(result["inputs"]) == (80, 1)
    assert result["mean_interval"] == 3
    assert result["triggers"][1] == {
        "step": 3,
        "interval": 3,
        "status": "optimal",
        "certified": True,
        "beta": 1.1,
        "parameter_bounds": [[-0.15, 0.15]],
        "seconds": 0.002,
        "spare_steps": 0,
        "message": "",
    }


def test_a_robot_with_states_only_at_triggers_says_what_its_cost_covers():
    whole = cart().run
    run = as_a_robot_sees_it(whole, only_at_triggers=True)
    assert run.cost == pytest.approx(whole.stage_costs[::3].sum())
    assert run.to_json()["states"][1] == [None, None]
    assert "only the 27 steps with a measured state" in summary(run)


def test_a_run_that_never_began_has_figures_all_the_same():
    run = by_hand([[1, 1]], [])
    assert run.to_json()["mean_interval"] is None
    assert run.cost == 0
    assert "none" in summary(run)


def test_decisions_come_back_from_their_columns():
    outcome = cart(statuses={6: (Status.FALLBACK, "late"), 9: (Status.STOPPED, "why")})
    assert len(outcome.triggers) == 4
    for made, kept in zip(outcome.triggers, outcome.run.triggers, strict=True):
        for field in dataclasses.fields(kept):
            np.testing.assert_equal(getattr(kept, field.name), getattr(made.decision, field.name))
    assert outcome.run.failure == "the controller stopped at step 9: why"


def test_a_broken_limit_fails_the_run_and_is_one_event():
    run = by_hand([[0, 0], [2.1, 0], [2.5, 0], [0, 0]], [0, 0, 0])
    assert [event.step for event in run.timeline] == [1]
    assert run.failure == "at step 1, position is above its limit 2 for 2 steps, by up to 0.5"


@pytest.mark.parametrize(
    ("inputs", "override", "words"),
    [
        ([0, -5], "name=cart", "force is below its limit -4.5, by 0.5"),
        ([0, 3], "inputs.force.rate=1", "force changes faster than its rate 1, by 2"),
        ([0, 3], "constraints=[position + force <= 2]", "position + force <= 2 is broken, by 1"),
    ],
)
def test_every_kind_of_limit_is_judged(inputs, override, words):
    assert words in by_hand([[0, 0]] * 3, inputs, override).failure
    assert by_hand([[0, 0]] * 3, [0, 0.5], override).failure is None


def test_a_noisy_reading_just_past_a_limit_proves_nothing():
    noisy = "states.position.noise=0.1"
    assert by_hand([[2.05, 0]], [], noisy, truth=False).limits_kept
    assert not by_hand([[2.15, 0]], [], noisy, truth=False).limits_kept
    assert not by_hand([[2.05, 0]], [], noisy, truth=True).limits_kept


def test_a_parameter_outside_its_estimate_fails_the_run():
    run = cart().run
    assert run.failure is None
    lost = dataclasses.replace(run, parameters=np.full((80, 1), 0.2))
    assert "true friction is outside its estimated bounds" in lost.failure


def test_a_user_who_chose_to_steer_sees_the_breach_without_a_failure():
    start = "simulation.initial_state={position: 1.9, velocity: 1}"
    assert cart(start).run.failure is not None
    steered = cart(start, statuses={0: (Status.VIOLATION, "infeasible start")}).run
    assert steered.failure is None
    assert {"violation", "limit"} <= {event.kind for event in steered.timeline}


def test_text_from_a_bag_cannot_drive_the_terminal():
    run = cart(statuses={3: (Status.FALLBACK, "\x1b[2Jgone")}).run
    assert "\x1b" not in summary(run)
    assert "gone" in summary(run)


def test_a_flood_of_harmless_events_does_not_hide_a_rare_one():
    statuses = dict.fromkeys(range(0, 60, 3), (Status.SUBOPTIMAL, "short of time"))
    text = summary(cart(statuses={**statuses, 60: (Status.FALLBACK, "no plan")}).run)
    assert "step 0 " in text and "step 60  fallback" in text and "and 13 more" in text
