"""Robots that no linear law can hold still, and vehicles that never stop."""

import numpy as np
import pytest

from stampc_core import Budget, Controller, Status, TerminalError, load_problem
from support.loops import shipped
from support.movers import CAR, ROVER, all_certified, car, diff_drive, driven, rover, wheeled
from support.problems import scalar


def heading_for(x, y, at=0):
    return {at: lambda it: it.set_reference([0], {"x": [x], "y": [y]})}


def only_the_first_solve(k):
    return Budget(checkpoints=0) if k else None


@pytest.mark.parametrize("goal", [(0, 1), (-0.7, 0)], ids=["beside it", "behind it"])
def test_a_robot_at_rest_sets_out_for_a_goal_that_no_slope_points_to(goal):
    states, inputs, decisions = driven(wheeled(), diff_drive, [0, 0, 0], 70, heading_for(*goal))
    assert all_certified(decisions) and inputs[:, 0].min() >= 0
    assert states[-1, :2] == pytest.approx(goal, abs=0.02)
    assert np.abs(inputs[-1]).max() < 0.05  # it does not go on turning on the spot


def test_a_robot_that_has_stopped_at_a_wall_can_leave_again():
    told = heading_for(5, 0) | heading_for(1, 0, at=40)
    states, _, decisions = driven(wheeled(), diff_drive, [1, 0, 0], 100, told)
    assert all_certified(decisions) and 1.98 < states[:, 0].max() <= 2
    assert states[-1, :2] == pytest.approx([1, 0], abs=0.03)


def test_left_to_its_last_plan_a_robot_stops_dead():
    states, inputs, decisions = driven(
        wheeled(), diff_drive, [0.5, 0, 0], 60, heading_for(5, 0), only_the_first_solve
    )
    assert all_certified(decisions) and decisions[-1].status is Status.FALLBACK
    assert 1.5 < states[-1, 0] <= 2 and not inputs[-20:].any()


@pytest.mark.parametrize("grip", [0.95, 1.05])
def test_a_robot_with_momentum_brakes_before_a_wall_and_never_reverses(grip):
    states, _, decisions = driven(
        shipped(ROVER),
        lambda x, u, k: rover(x, u, k, grip),
        [0.8, 0, 0, 0.8],
        300,
        heading_for(5, 0),
        only_the_first_solve,
    )
    assert all_certified(decisions)
    assert 1.8 < states[-1, 0] <= 2 and states[:, 3].min() >= 0 and states[-1, 3] < 1e-9


def test_it_turns_round_for_a_goal_behind_it():
    states, _, decisions = driven(shipped(ROVER), rover, [0, 0, 0, 0.2], 70, heading_for(-1, 1))
    assert all_certified(decisions) and len(decisions) < 25
    assert states[-1, [0, 1, 3]] == pytest.approx([-1, 1, 0], abs=0.02)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (
            [
                "disturbances={bump: {min: -0.1, max: 0.1}, wind: {min: -0.1, max: 0.1}}",
                "next.x=x + period * (speed * (1 + bump) * cos(heading) + wind)",
            ],
            "since the disturbance wind moves x at rest",
        ),
        (
            ["next.y=y + period * (speed * sin(heading) + grip - 1)"],
            "since the parameter grip moves y at rest",
        ),
        (["states.speed.noise=0.01", "states.speed.min=-1"], "since the noise of speed"),
    ],
)
def test_what_makes_rest_impossible_to_prove_is_named(overrides, cause):
    with pytest.raises(TerminalError, match=cause):
        Controller(load_problem(ROVER, overrides))


def test_a_state_that_no_input_reaches_is_still_refused():
    states = {"x": {"min": -1, "max": 1}, "y": {"min": -1, "max": 1}}
    problem = scalar(states=states, next={"x": "x + u", "y": "y"}, cost={"Q": [1, 1], "R": [1]})
    with pytest.raises(TerminalError, match="no input acts on a mode of y"):
        Controller(problem)


def test_a_tank_that_can_only_be_filled_rests_with_its_valve_shut():
    problem = scalar("x + 0.1 * u", inputs={"u": {"min": 0, "max": 1}}, format=2)
    states, inputs, decisions = driven(Controller(problem), lambda x, u, k: x + 0.1 * u, [-0.8], 80)
    assert all_certified(decisions) and inputs.min() >= 0
    assert states[-1, 0] == pytest.approx(0, abs=0.01)


def test_a_car_cruises_on_however_far_it_has_gone():
    told = {20: lambda it: it.set_target({"speed": 20})}
    states, _, decisions = driven(shipped(CAR), car, [1e6, 0.5, 0, 12], 100, told)
    assert all_certified(decisions) and len(decisions) < 35
    assert states[-1, 1:] == pytest.approx([0, 0, 20], abs=0.3)
    assert states[-1, 0] > 1e6 + 150


def test_and_keeps_its_lane_when_no_solve_succeeds():
    states, _, decisions = driven(
        shipped(CAR), car, [0, 0.5, 0.02, 12], 200, None, only_the_first_solve
    )
    assert all_certified(decisions) and "the terminal law applies" in decisions[-1].message
    assert np.abs(states[:, 1]).max() <= 1 and states[:, 3].min() > 11
    last = decisions[-1].tube[-1, 0]
    assert last[0] <= states[-1, 0] <= last[1] < last[0] + 0.01


def test_it_can_keep_pace_with_a_reference():
    controller = shipped(CAR, "cost.Q=[1, 1, 1, 1]", "reference={distance: 3 + 14 * t, speed: 14}")
    states, _, decisions = driven(controller, car, [0, 0, 0, 12], 100)
    assert all_certified(decisions)
    assert states[-1, 0] == pytest.approx(143, abs=0.4)
