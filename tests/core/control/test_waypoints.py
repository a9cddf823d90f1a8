import itertools
import math

import pytest

from stampc_core.control.waypoints import plan_route
from stampc_core.errors import TargetError
from stampc_core.problem import load_problem
from stampc_core.verification.terminal.symmetry import recentred
from support.problems import cart, scalar
from support.terminals import assert_sampled_safety


def test_each_waypoint_lies_inside_the_next_ones_proved_set():
    route = plan_route(cart(), [-0.5, 0.3], {"position": 1.4})
    assert len(route) > 1
    assert route[-1].setpoint.state.tolist() == [1.4, 0]
    assert route[-1].setpoint.input == pytest.approx([0.33 * math.exp(-1.4) * 1.4])
    states = [[-0.5, 0], *(waypoint.setpoint.state for waypoint in route)]
    for (before, centre), waypoint in zip(itertools.pairwise(states), route, strict=True):
        assert (before - centre) @ waypoint.terminal.P @ (before - centre) < waypoint.terminal.level
        assert_sampled_safety(waypoint.problem)


def test_a_near_target_is_one_waypoint_and_keeps_the_users_terminal():
    (waypoint,) = plan_route(cart(), [0, 0], {"position": 0.2})
    assert (waypoint.terminal.P.tolist(), waypoint.terminal.level) == (
        cart().terminal.P.tolist(),
        3.8,
    )


def test_a_target_at_which_the_users_set_is_not_invariant_gets_a_set_of_its_own():
    waypoint = plan_route(cart(), [0, 0], {"position": -0.6})[-1]
    assert waypoint.terminal.P.tolist() != cart().terminal.P.tolist()
    assert_sampled_safety(waypoint.problem)


def test_under_a_delay_the_remembered_input_moves_with_the_target():
    waypoint = plan_route(cart("controller.delay_steps=1"), [0, 0], {"position": 0.1})[-1]
    assert waypoint.setpoint.state.tolist() == [0.1, 0, *waypoint.setpoint.input]


def test_a_plant_at_its_very_limit_can_still_be_given_a_target():
    assert plan_route(cart(), [2.0, 0], {"position": 0.2})[-1].setpoint.state[0] == 0.2


@pytest.mark.parametrize(
    ("target", "reason"),
    [
        ({"postion": 1}, "did you mean 'position'"),
        ({"position": math.nan}, "finite number"),
        ({"position": "far"}, "finite number"),
        ([1, 0], "maps state names to values"),
        ({"position": 3}, r"inside the limits \[-2, 2\]"),
        ({"velocity": 1}, "no equilibrium"),
        ({"position": -1.99}, "takes force = -4.8"),
        ({"position": 1.999}, "cannot be held safely.*limits of position"),
    ],
)
def test_an_unreachable_target_is_refused_with_the_reason(target, reason):
    with pytest.raises(TargetError, match=reason):
        plan_route(cart(), [0, 0], target)


def test_a_target_behind_an_obstacle_is_refused():
    problem = cart("terminal=null", "constraints={post: (position - 0.8)^2 >= 0.3^2}")
    with pytest.raises(TargetError, match=r"blocked at position = 0\.5.*'post'"):
        plan_route(problem, [0, 0], {"position": 1.25})


def test_a_target_a_thousand_waypoints_away_is_refused_before_they_are_proved():
    with pytest.raises(TargetError, match="more than 200 waypoints"):
        plan_route(load_problem("quadrotor"), [0] * 6, {"x": 1000})


def test_a_long_flight_needs_one_proof_but_each_waypoint_keeps_clear_of_the_wall():
    heard = []
    open_air = plan_route(load_problem("quadrotor"), [0] * 6, {"x": 5, "z": 1}, heard.append)
    assert len(open_air) > 10
    assert heard.count("Proving the terminal set at a new target") <= 1
    assert_sampled_safety(open_air[-1].problem)

    walled = scalar("x + u", states={"x": {"min": -1, "max": 4}})
    for waypoint in plan_route(walled, [0], {"x": 3.9}):
        assert_sampled_safety(waypoint.problem)


@pytest.mark.parametrize(
    ("equation", "free"),
    [
        ("u + x - 0.1", True),
        ("u - x", False),
        ("x + u + 0.1 * sign(x)", False),
        ("x + x + u", False),
    ],
)
def test_a_proof_is_shared_only_where_the_plant_is_the_same_everywhere(equation, free):
    assert (recentred(scalar(equation)) is not None) == free
    assert recentred(scalar(equation, constraints=["x + u <= 1"])) is None
