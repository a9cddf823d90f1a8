"""Changes of target, judged on what the controller sends."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stampc_core import Budget, Controller, Status, TargetError
from stampc_core.control.targets import Targets
from support import plants
from support.loops import shipped
from support.problems import cart, scalar

NOTHING = Budget(checkpoints=0)


@functools.cache
def _crawler(has_terminal_set):
    own = {"terminal": {"P": [[2]], "K": [[-1]], "level": 0.02}} if has_terminal_set else {}
    limits = {"states": {"x": {"min": -10, "max": 10}}, "inputs": {"u": {"min": -0.1, "max": 0.1}}}
    return Controller(
        scalar("x + u", controller={"horizon": 3, "max_interval": 1}, **limits, **own)
    )


@pytest.fixture(params=[False, True], ids=["no terminal set", "its own terminal set"])
def crawler(request):
    """Its plant moves by at most 0.1 a step, so a horizon covers 0.3."""
    controller = _crawler(request.param)
    controller.reset()
    return controller


def crawl(controller, x, steps, budget=None):
    for _ in range(steps):
        decision = controller.step([x], budget=budget)
        assert decision.certified, decision.message
        assert np.abs(decision.inputs).max() <= 0.1
        x += decision.inputs.sum()
        assert abs(x) <= 10
    return x


def drive(controller, state, triggers):
    """Return the undisturbed cart's states, with every decision certified."""
    states = [np.array(state, dtype=float)]
    for _ in range(triggers):
        decision = controller.step(states[-1])
        assert decision.certified, decision.message
        for force in [*decision.committed, *decision.inputs][: decision.interval]:
            assert abs(force[0]) <= 4.5
            states.append(plants.cart(states[-1], force, np.zeros(1), np.zeros(1)))
    assert np.abs(np.array(states)[:, 0]).max() <= 2
    return np.array(states)


def near(value):
    return pytest.approx(value, abs=1e-3)


class TestAFarTarget:
    def test_is_reached_at_full_speed(self, crawler):
        crawler.set_target({"x": 4})
        x = crawl(crawler, 0, 35)
        assert x > 3.4
        assert crawl(crawler, x, 15) == near(4)

    def test_is_what_each_decision_reports(self, crawler):
        crawler.set_target({"x": 4})
        assert crawler.step([0]).target.tolist() == crawler.target.state.tolist() == [4]

    def test_the_first_plan_alone_leads_part_of_the_way_and_then_rests(self, crawler):
        crawler.set_target({"x": 4})
        x = crawl(crawler, crawl(crawler, 0, 1), 60, NOTHING)
        assert 0.4 < x < 4
        assert crawl(crawler, x, 20, NOTHING) == near(x)

    def test_may_be_changed_under_way(self, crawler):
        crawler.set_target({"x": 4})
        x = crawl(crawler, 0, 10)
        crawler.set_target({"x": -1})
        assert crawl(crawler, x, 30) == near(-1)

    @pytest.mark.parametrize("then", [3, 2])
    def test_is_reached_after_a_lost_plan(self, crawler, then):
        crawl(crawler, 0, 1)
        crawler.set_target({"x": 3})
        assert crawler.step([0]).inputs[0, 0] > 0.09
        crawler.set_target({"x": then})
        decision = crawler.step([-0.3], applied=[[-0.3]])  # the actuator's stop input acted
        assert decision.status is Status.OPTIMAL
        assert crawl(crawler, -0.3 + decision.inputs.sum(), 45) == near(then)

    def test_leaves_the_old_plan_as_a_fallback(self, crawler):
        x = crawl(crawler, 0.2, 1)
        crawler.set_target({"x": 4})
        assert crawl(crawler, x, 15, NOTHING) == near(0)

    def test_is_left_for_home_again(self, crawler):
        crawler.set_target({"x": 2})
        x = crawl(crawler, 0, 30)
        crawler.set_target({"x": 0})
        assert x == near(2) and crawl(crawler, x, 30) == near(0)

    def test_is_reached_by_the_quadrotor(self):
        controller, state = shipped("quadrotor"), np.zeros(6)
        controller.set_target({"x": 5, "z": 1})
        while (decision := controller.step(state)).step < 100:
            assert decision.certified, decision.message
            for thrusts in decision.inputs:
                state = controller.problem.dynamics(state, thrusts, 0.5, 0).full().ravel()
                assert abs(state[2]) <= math.pi / 3
        assert state[:2] == pytest.approx([5, 1], abs=0.05)


def test_a_far_start_is_brought_home():
    controller = _crawler(False)
    controller.reset()
    assert crawl(controller, -6, 75) == near(0)


class TestARoute:
    def test_may_be_followed_after_the_plant_has_moved_on(self, crawler):
        crawler.set_target({"x": 4})
        route = crawler.route({"x": -1})
        x = crawl(crawler, 0, 21)
        assert x > 2
        crawler.follow(route)
        assert crawl(crawler, x, 45) == near(-1)

    def test_may_be_followed_after_a_reset_from_anywhere(self, crawler):
        route = crawler.route({"x": 4})
        crawler.reset()
        crawler.follow(route)
        assert crawl(crawler, 3, 25) == near(4)

    def test_may_be_made_by_another_thread_and_changes_no_decision(self):
        expected = drive(shipped("cart", "terminal=null"), [1, 1], 6)
        controller = shipped("cart", "terminal=null")
        with ThreadPoolExecutor(1) as thread:
            routes = thread.map(controller.route, [{"position": k / 20} for k in range(21)])
            states = drive(controller, [1, 1], 6)
        np.testing.assert_array_equal(states, expected)
        controller.follow(list(routes)[-1])
        assert drive(controller, states[-1], 20)[-1] == pytest.approx([1, 0], abs=0.03)

    @pytest.mark.parametrize(
        "difference",
        [
            "states.position.max=1.5",
            "inputs.force.max=4",
            "constants.mass=1.1",
            "disturbances.push.max=0.11",
            "constraints=[position + velocity <= 3]",
            "states.position.noise=0.001",
        ],
    )
    def test_for_another_plant_is_refused(self, difference):
        other = Targets(cart("terminal=null", difference), has_terminal_set=False)
        controller = shipped("cart", "terminal=null")
        with pytest.raises(TargetError, match="other equations, limits or uncertainty"):
            controller.follow(other.prepared({"position": 1}))
        assert np.abs(drive(controller, [0, 0], 2)).max() < 1e-3

    @pytest.mark.parametrize(
        ("common", "difference"),
        [
            ((), "terminal=null"),
            (("terminal=null",), "cost.Q=[3, 1]"),
            (("terminal=null", "controller.delay_steps=1"), "controller.trigger_slack=0"),
        ],
    )
    def test_from_another_controller_of_the_plant_is_as_good_as_its_own(self, common, difference):
        controller = shipped("cart", *common, difference)
        controller.set_target({"position": 1})
        expected = drive(controller, [0, 0], 25)
        controller.reset()
        controller.follow(shipped("cart", *common).route({"position": 1}))
        np.testing.assert_allclose(drive(controller, [0, 0], 25), expected, atol=1e-9)
        assert expected[-1] == pytest.approx([1, 0], abs=0.03)

    def test_is_not_a_target(self, crawler):
        with pytest.raises(TargetError, match="what route"):
            crawler.follow({"x": 1})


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
    ],
)
def test_a_refused_target_gives_the_reason_and_keeps_the_old_one(target, reason):
    controller = shipped("cart")
    controller.set_target({"position": 1})
    expected = controller.step([0, 0])
    controller.reset()
    controller.set_target({"position": 1})
    with pytest.raises(TargetError, match=reason):
        controller.set_target(target)
    decision = controller.step([0, 0])
    assert decision.certified and decision.target.tolist() == [1, 0]
    np.testing.assert_array_equal(decision.inputs, expected.inputs)


@pytest.mark.parametrize("position", [1.4, -0.6])
def test_a_file_with_its_own_terminal_set_goes_to_another_target_and_back_home(position):
    controller = shipped("cart")
    controller.set_target({"position": position})
    there = drive(controller, [-0.5, 0.3], 15)[-1]
    assert there == pytest.approx([position, 0], abs=0.03)
    assert controller.target.input == pytest.approx([0.33 * math.exp(-position) * position])
    controller.set_target({"position": 0})
    assert drive(controller, there, 15)[-1] == pytest.approx([0, 0], abs=0.03)


def test_a_target_just_inside_a_limit_is_approached_as_far_as_the_uncertainty_allows():
    controller = shipped("cart")
    controller.set_target({"position": 1.999})
    assert drive(controller, [0, 0], 25)[-1, 0] > 1.85


def test_a_plant_at_its_very_limit_can_be_given_a_target():
    controller = shipped("cart")
    controller.set_target({"position": 0.2})
    assert drive(controller, [2, -0.01], 15)[-1] == pytest.approx([0.2, 0], abs=0.03)


def test_a_target_behind_a_post_never_takes_the_plant_into_it():
    controller = shipped("cart", "terminal=null", "constraints={post: (position - 0.8)^2 >= 0.3^2}")
    controller.set_target({"position": 1.25})
    assert np.abs(drive(controller, [0, 0], 10)[:, 0] - 0.8).min() >= 0.3
