"""A controller on its way to a far target, when things do not go as planned."""

import numpy as np
import pytest

from stampc_core import Budget, Controller, Route, Status, TargetError
from support import plants
from support.loops import shipped
from support.problems import scalar

NOTHING = Budget(checkpoints=0)


@pytest.fixture
def controller():
    """Its plant moves by at most 0.1 a step, so no plan reaches further than about 0.4."""
    return Controller(
        scalar(
            "x + u",
            states={"x": {"min": -10, "max": 10}},
            inputs={"u": {"min": -0.1, "max": 0.1}},
            terminal={"P": [[2]], "K": [[-1]], "level": 0.02},
            controller={"horizon": 3, "max_interval": 1},
        )
    )


def run(controller, x, steps, budget=None):
    for _ in range(steps):
        decision = controller.step([x], budget=budget)
        assert decision.certified, decision.message
        x += decision.inputs.sum()
    return x


def test_the_terminal_laws_alone_lead_to_the_target(controller):
    controller.set_target({"x": 1})
    assert run(controller, 0, 20, NOTHING) == pytest.approx(1)


def test_a_waypoint_counts_only_once_its_plan_is_taken_up(controller):
    run(controller, 0, 1)
    controller.set_target({"x": 3})
    lost = controller.step([0])
    assert lost.target[0] > 0.25
    # The actuator's stop input acts instead, and takes the plant out of that waypoint's reach.
    decision = controller.step([-0.3], applied=[[-0.3]])
    assert decision.status is Status.OPTIMAL and decision.target[0] < 0.1
    assert run(controller, -0.3 + decision.inputs.sum(), 60) == pytest.approx(3)


def test_a_route_that_was_laid_while_the_plant_moved_on_is_still_followed(controller):
    controller.set_target({"x": 4})
    x = run(controller, 0, 3)
    route = controller.route({"x": -1})
    x = run(controller, x, 20)
    assert x > 2
    controller.follow(route)
    assert run(controller, x, 60) == pytest.approx(-1)


def test_after_a_reset_a_route_is_taken_up_where_the_plant_is(controller):
    route = controller.route({"x": 4})
    controller.reset()
    controller.follow(route)
    assert run(controller, 3, 30) == pytest.approx(4)


def test_a_lost_plan_and_a_new_target_at_once(controller):
    run(controller, 0, 1)
    controller.set_target({"x": 3})
    controller.step([0])
    controller.set_target({"x": 2})
    decision = controller.step([-0.3], applied=np.array([[-0.3]]))
    assert decision.status is Status.OPTIMAL
    assert run(controller, -0.3 + decision.inputs.sum(), 60) == pytest.approx(2)


class TestARouteFromAnotherController:
    @pytest.mark.parametrize(
        "difference",
        [
            "states.position.max=0.5",
            "inputs.force.max=4",
            "constants.mass=1.1",
            "disturbances.push.max=0.11",
            "constraints=[position + velocity <= 3]",
            "states.position.noise=0.001",
        ],
    )
    def test_is_refused_if_its_proofs_are_about_another_plant(self, difference):
        route = shipped("cart").route({"position": 1})
        controller = shipped("cart", "terminal=null", difference)
        with pytest.raises(TargetError, match="other equations, limits or uncertainty"):
            controller.follow(route)
        decision = controller.step([0, 0])
        assert decision.certified and not controller.target.state.any()
        assert not decision.target.any()

    def test_is_refused_if_only_one_waypoint_is_foreign(self):
        controller = shipped("cart", "terminal=null", "states.position.max=0.5")
        own, foreign = controller.route({"position": 0.1}), shipped("cart").route({"position": 1})
        with pytest.raises(TargetError):
            controller.follow(Route(own.target, own.origin, own.waypoints + foreign.waypoints))

    @pytest.mark.parametrize(
        ("common", "difference"),
        [
            ((), "controller.horizon=8"),
            (("terminal=null", "controller.delay_steps=1"), "controller.trigger_slack=0"),
        ],
    )
    def test_serves_if_only_the_settings_differ(self, common, difference):
        controller, state = shipped("cart", *common, difference), np.zeros(2)
        controller.follow(shipped("cart", *common).route({"position": 1}))
        for _ in range(30):
            decision = controller.step(state)
            assert decision.certified
            for force in [*decision.committed, *decision.inputs][: decision.interval]:
                state = plants.cart(state, force, np.zeros(1), np.zeros(1))
        assert state == pytest.approx([1, 0], abs=0.03)


def test_a_target_is_no_route(controller):
    with pytest.raises(TargetError, match="what route"):
        controller.follow({"x": 1})
