"""Goals on real controllers and plants, in simulated time."""

import math

import numpy as np
import pytest

from stampc_core import Controller, parse_problem
from stampc_core.link.goals import GoalOutcome
from stampc_core.link.playback import HISTORY
from stampc_core.problem.tracking import checked_trajectory
from stampc_core.references import Changes
from support.goal_loop import GoalLoop
from support.loops import shipped
from support.problems import CRUISER

CALM = "simulation.disturbances.push=0", "simulation.initial_state=[0, 0]"


@pytest.fixture
def robot():
    """A wheeled robot that has set out on its file's lap, from (1.5, -0.1)."""
    return GoalLoop(shipped("circuit")).run(5)


@pytest.fixture
def cart():
    """A cart at rest at its target."""
    return GoalLoop(shipped("cart", *CALM)).run(1)


def ends(loop, key, outcome, words=""):
    result = loop.result(key)
    assert result.outcome is outcome and words in result.message, result.message
    return result


def stays(loop, steps, within):
    here = loop.plant.state
    return np.abs(loop.run(steps).states[-steps:] - here)[:, :2].max() < within


def test_a_robot_follows_a_reference_to_its_end(robot):
    goal = robot.submit(["y", "x"], [0, 1, 2], [0.1, 1.5, 0.6, 1.5, 0.9, 1.1])
    result, feedback = ends(robot, goal, GoalOutcome.ARRIVED), robot.feedback(goal)
    assert robot.plant.state[:2] == pytest.approx([1.1, 0.9], abs=0.04)
    assert result.errors == pytest.approx(robot.triggers[-1].decision.state[1::-1] - [0.9, 1.1])
    assert [each.step for each in feedback] == [it.step for it in robot.triggers if it.step >= 5]
    for each in feedback:
        seconds = (each.step - 5) / 10
        assert each.certified and each.phase == ("following" if seconds < 2 else "approaching")
        assert each.seconds_left == pytest.approx(max(2 - seconds, 0))
        wanted = np.interp(seconds, [0, 1, 2], [0.1, 0.6, 0.9])
        assert each.values[0] - each.errors[0] == pytest.approx(wanted)
    assert not robot.run(50).monitor.events


def test_a_reference_that_ends_where_it_began_is_followed_first(cart):
    goal = cart.submit(["position"], [0, 4, 8], [0, 1, 0])
    ends(cart, goal, GoalOutcome.ARRIVED)
    assert cart.plant.step > 20 and max(state[0] for state in cart.states) > 0.5


def test_a_default_tolerance_waits_for_a_plant_that_is_still_coming_nearer(cart):
    goal = cart.target(position=0.3)
    ends(cart, goal, GoalOutcome.ARRIVED)
    assert cart.feedback(goal)[0].tolerances[0] > 0.3
    assert cart.plant.state[0] == pytest.approx(0.3, abs=0.02)


def test_a_wide_tolerance_is_met_sooner_but_not_in_passing(robot):
    goal = robot.target([0.5, 0.5], x=0, y=1)
    ends(robot, goal, GoalOutcome.ARRIVED)
    inside = [each.step for each in robot.feedback(goal) if np.abs(each.errors).max() <= 0.5]
    assert 10 <= inside[-1] - inside[0] < 16


def test_a_goal_for_the_target_in_force_arrives_and_costs_no_sample(cart):
    idle = [trigger.step for trigger in cart.run(40).triggers]
    cart = GoalLoop(shipped("cart", *CALM)).run(1)
    for _ in range(2):
        ends(cart, cart.target(position=0), GoalOutcome.ARRIVED)
    assert [trigger.step for trigger in cart.run(41 - cart.plant.step).triggers] == idle


def test_the_same_point_can_be_sent_twice(cart):
    for _ in range(2):
        ends(cart, cart.submit(["position"], [0], [0.2]), GoalOutcome.ARRIVED)


def test_a_goal_may_come_before_the_first_plan():
    loop = GoalLoop(shipped("cart", *CALM))
    goal = loop.target(position=0.2)
    loop.retargeting.resume(loop.retargeting.take_wanted(0))  # as the node begins a run
    ends(loop, goal, GoalOutcome.ARRIVED)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (([], [], []), "at least one name"),
        ((["positon"], [], [1]), "did you mean 'position'"),
        ((["position", "position"], [], [1, 1]), "named twice"),
        ((["position"], [], []), "one entry for each name, so 1 and not 0"),
        ((["position", "velocity"], [0, 1], [1, 2, 3]), "each of the 2 times, so 4 and not 3"),
        ((["position"], np.zeros(100_001), np.zeros(100_001)), "may have 100,000 points"),
        ((["position"], [1, 0], [1, 1]), "must not fall"),
        ((["position"], [math.inf], [1]), "the times must be finite"),
        ((["position"], [], [math.nan]), "must be finite"),
        ((["position"], [], [1], [1, 1]), "tolerances must be empty or"),
        ((["position"], [], [1], [-1]), "tolerance of position must be positive"),
        ((["position"], [], [1], [math.nan]), "tolerance of position must be positive"),
        ((["position"], [], [3]), "must lie inside the limits"),
    ],
)
def test_a_bad_goal_is_refused_with_the_reason_and_the_last_one_goes_on(cart, fields, words):
    good = cart.target(position=0.1)
    ends(cart, cart.submit(*fields), GoalOutcome.REFUSED, words)
    assert cart.run(1).feedback(good) and cart.controller.target.state[0] == 0.1


def test_a_goal_behind_a_wall_stalls_and_is_given_up(robot):
    goal = robot.submit(["x", "y"], [0], [3, 0.3])
    result = ends(robot, goal, GoalOutcome.STALLED, "end of the reference (x = 3")
    assert result.errors[0] == pytest.approx(-1, abs=0.05)
    assert [event.kind for event in robot.monitor.events] == ["no progress"]
    assert robot.run(1).triggers[-1].changes.stop


def test_a_tolerance_that_the_disturbance_does_not_allow_is_a_stall():
    loop = GoalLoop(shipped("cart")).run(1)
    ends(loop, loop.target([1e-6], position=0.5), GoalOutcome.STALLED)
    assert not loop.monitor.events


def test_a_heading_without_a_weight_is_named_as_the_cause_unless_it_is_waived(robot):
    ends(robot, robot.target([0, 0, math.inf], x=1.5, y=0.5, heading=-1), GoalOutcome.ARRIVED)
    goal = robot.target(x=1.5, y=0.5, heading=-1)
    ends(robot, goal, GoalOutcome.STALLED, "no weight on heading")


def test_a_robot_that_is_cancelled_at_speed_is_at_rest_by_its_result(robot):
    goal = robot.target(x=-1, y=1.5)
    assert robot.run(8).triggers[-1].decision.inputs[0, 0] > 0.5
    assert robot.keeper.cancel(goal) and robot.keeper.cancel(goal)
    ends(robot, goal, GoalOutcome.STOPPED)
    assert robot.feedback(goal)[-1].phase == "stopping" and robot.plant.state[0] > 0
    assert all(trigger.decision.certified for trigger in robot.triggers)
    assert stays(robot, 20, within=1e-3) and not robot.keeper.cancel(goal)


def test_a_goal_that_is_cancelled_at_once_never_moves_the_plant(cart):
    for _ in range(2):
        cart.keeper.cancel(goal := cart.target(position=1))
        ends(cart, goal, GoalOutcome.STOPPED)
    assert np.abs(cart.states).max() < 0.01


def test_rest_is_not_called_certified_while_the_actuator_gets_no_plan(cart):
    cart.loses_plans = True
    cart.keeper.cancel(goal := cart.target(position=1))
    ends(cart, goal, GoalOutcome.NOT_STOPPED, "did not take up plan")
    assert np.abs(cart.states).max() < 0.01


def test_a_vehicle_that_may_not_stand_still_is_not_said_to():
    start = "simulation={steps: 1, initial_state: [0, 10]}"
    problem = parse_problem(CRUISER, ["states.speed.min=5", "controller.max_interval=3", start])
    loop = GoalLoop(Controller(problem)).run(1)
    ends(loop, loop.target(speed=12), GoalOutcome.ARRIVED)
    loop.keeper.cancel(goal := loop.target(speed=15))
    ends(loop, goal, GoalOutcome.NOT_STOPPED, "distance moved by")


def rival(loop, kind):
    if kind == "goal":
        loop.target(position=-0.2)
    elif kind == "target":
        loop.retargeting.want({"position": -0.2})
    elif kind == "stop":
        loop.retargeting.order(Changes(stop=True))
    else:
        points = checked_trajectory(loop.controller.problem, [0], {"position": [-0.2]})
        loop.retargeting.order(Changes(points))


@pytest.mark.parametrize("kind", ["goal", "target", "reference", "stop"])
@pytest.mark.parametrize("steps", [0, 2])
@pytest.mark.parametrize("times", [[], [20], "cancelled"], ids=str)
def test_a_later_request_takes_a_goals_place(cart, kind, steps, times):
    goal = cart.submit(["position"], [] if times == "cancelled" else times, [1])
    if times == "cancelled":
        cart.run(2).keeper.cancel(goal)
    rival(cart.run(steps), kind)
    if (times, kind) == ("cancelled", "stop"):
        ends(cart, goal, GoalOutcome.STOPPED)
        return
    assert cart.run(1).results(goal)
    ends(cart, goal, GoalOutcome.PREEMPTED, kind)
    assert kind == "stop" or cart.run(1).controller.target.state[0] == -0.2


def test_a_reference_takes_a_goals_place_before_the_first_plan_too():
    loop = GoalLoop(shipped("cart", *CALM))
    goal = loop.target(position=1)
    rival(loop, "reference")
    assert loop.run(1).results(goal)[0].outcome is GoalOutcome.PREEMPTED


def test_a_topic_that_repeats_the_goal_or_is_refused_leaves_it_alone(cart):
    goal = cart.target(position=0.3)
    for wanted in (0.3, 0.3, 5.0, 0.3):
        cart.run(2).retargeting.want({"position": wanted})
    ends(cart, goal, GoalOutcome.ARRIVED)


def test_a_target_ends_an_earlier_reference_for_other_states(robot):
    robot.submit(["y"], [0, 100], [0, -100])
    goal = robot.run(1).target([math.inf], x=1.5)
    ends(robot, goal, GoalOutcome.ARRIVED)
    assert not robot.triggers[-1].reference


def test_a_halt_ends_a_goal_with_the_broken_assumption(cart):
    goal = cart.target(position=1)
    cart.run(1).sensor = lambda reading: reading + 5
    ends(cart, goal, GoalOutcome.INTERRUPTED, "halted")
    assert cart.triggers[-1].decision.message in cart.results(goal)[0].message


def test_a_goal_outlasts_a_short_outage_but_not_a_long_one(cart):
    goal, working = cart.target(position=0.3), cart.sensor
    cart.run(1).sensor = lambda _: None
    cart.run(10).sensor = working
    ends(cart, goal, GoalOutcome.ARRIVED)
    goal, cart.sensor = cart.target(position=1), lambda _: None
    assert not cart.run(HISTORY).results(goal)
    ends(cart, goal, GoalOutcome.INTERRUPTED, "the sensor is silent")


def test_a_goal_that_is_never_taken_up_does_not_wait_for_ever(cart):
    cart.retargeting.permit, cart.loses_plans = lambda _: False, True
    ends(cart, cart.target(position=1), GoalOutcome.INTERRUPTED, "did not take the request up")


@pytest.mark.parametrize("is_deactivated", [True, False])
def test_a_controller_that_starts_afresh_does_not_go_on_with_a_goal(robot, is_deactivated):
    goal = robot.target(x=-1, y=1.5)
    robot.run(2)
    if is_deactivated:
        robot.keeper.interrupt("the controller was deactivated")
    robot.triggering.restart(robot.plant.step)
    ends(robot, goal, GoalOutcome.INTERRUPTED, "deactivated" if is_deactivated else "afresh")
    assert stays(robot.run(15), 15, within=0.01) and robot.plant.state[0] > 1


def test_a_stop_that_is_interrupted_is_not_called_one(cart):
    cart.keeper.cancel(goal := cart.target(position=1))
    cart.keeper.interrupt("the controller was deactivated")
    ends(cart, goal, GoalOutcome.NOT_STOPPED, "deactivated before the plant was seen at rest")
