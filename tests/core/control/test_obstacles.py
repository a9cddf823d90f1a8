"""Plans go round obstacles, which may move, and no proof is believed once it has ended."""

import numpy as np
import pytest

from stampc_core import Budget, InputError, Status
from support import plants
from support.loops import shipped
from support.movers import PUCK, all_certified, driven, puck

START = [-2, 0, 0, 0]


def moving(at, **values):
    return {0: lambda it: it.set_target({"x": 2}), at: lambda it: it.set_online(values)}


def no_solves_from(step):
    return lambda k: Budget(checkpoints=0) if k >= step else None


@pytest.mark.parametrize("radius", [0.3, 0.8])
def test_a_target_square_behind_a_post_is_reached(radius):
    told = {0: lambda it: it.set_online({"post": [-1, 0], "radius": radius})}
    states, _, decisions = driven(shipped(PUCK), puck, START, 50, told)
    assert all_certified(decisions)
    assert np.hypot(states[:, 0] + 1, states[:, 1]).min() >= radius
    assert states[-1, :2] == pytest.approx([0, 0], abs=0.02)


def test_so_is_one_behind_a_flat_face():
    controller = shipped(PUCK, "constraints.post=max(abs(x + 1), abs(y)) >= 0.4")
    states, _, _ = driven(controller, puck, START, 50)
    assert np.abs(states[:, :2] + np.array([1, 0])).max(axis=1).min() >= 0.4
    assert states[-1, :2] == pytest.approx([0, 0], abs=0.02)


def test_a_post_that_appears_on_the_way_is_passed():
    states, _, decisions = driven(shipped(PUCK), puck, START, 60, moving(7, post=[0.5, 0]))
    assert all_certified(decisions)
    assert np.hypot(states[:, 0] - 0.5, states[:, 1]).min() >= 0.3
    assert states[-1, :2] == pytest.approx([2, 0], abs=0.02)


def test_a_limit_may_be_lowered_and_raised():
    told = moving(2, fastest=0.6) | {20: lambda it: it.set_online({"fastest": 3})}
    states, _, decisions = driven(shipped(PUCK), puck, START, 40, told)
    assert all_certified(decisions)
    assert 0.55 < states[:21, 2].max() <= 0.6 < 1.5 < states[:, 2].max()


def test_a_target_under_a_movable_post_is_taken_once_the_post_has_gone():
    controller = shipped(PUCK, "online.post=[0, 0]")
    told = {40: lambda it: it.set_online({"post_1": 2})}
    states, _, _ = driven(controller, puck, START, 70, told)
    assert 0.3 <= np.hypot(*states[40, :2]) < 0.32
    assert states[-1, :2] == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize("post", [[0, -2], [-2, 0]], ids=["beside the way", "where it has been"])
def test_the_plan_in_force_outlives_a_change_that_it_does_not_touch(post):
    told = moving(9, post=post)
    states, _, decisions = driven(shipped(PUCK), puck, START, 80, told, no_solves_from(9))
    assert all_certified(decisions) and decisions[-1].status is Status.FALLBACK
    assert states[-1, 0] > 0


def test_the_plan_in_force_is_not_played_through_a_new_post():
    told = moving(7, post=[0, 0])
    _, _, decisions = driven(shipped(PUCK), puck, START, 60, told, no_solves_from(7))
    last = decisions[-1]
    assert (last.step, last.status, last.interval) == (7, Status.STOPPED, 0)
    assert "no safe plan is known after the change to post_1 = 0" in last.message


@pytest.mark.parametrize(
    ("policy", "status"), [("stop", Status.STOPPED), ("steer", Status.VIOLATION)]
)
def test_the_user_hears_at_once_if_no_safe_plan_is_left(policy, status):
    controller = shipped(PUCK, f"controller.on_violation={policy}")
    _, _, decisions = driven(controller, puck, START, 60, moving(9, fastest=0.5))
    last = decisions[-1]
    assert (last.step, last.status, last.certified) == (9, status, False)
    assert "no safe plan is known after the change to fastest = 0.5" in last.message
    assert "speed fails by" in last.message


def test_a_terminal_set_is_not_trusted_with_other_values():
    def plant(x, u, k):
        return plants.cart(x, u, np.array([0.0]), np.array([0.0]))

    controller = shipped("cart", "online={floor: -5}", "constraints={floor: position >= floor}")
    told = {1: lambda it: it.set_online({"floor": 0.5})}
    states, _, decisions = driven(controller, plant, [1, 0], 40, told)
    assert all_certified(decisions) and 0.5 <= states[:, 0].min() < 0.9
    controller.reset()
    assert controller.online == {"floor": -5}
    _, _, decisions = driven(controller, plant, [1, 0], 40, told, no_solves_from(1))
    assert not decisions[-1].certified and decisions[-1].step == 1


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"fastest": 1, "radios": 1}, "unknown online value 'radios'; did you mean 'radius'"),
        ({"fastest": 1, "radius": float("nan")}, "radius must be a finite number"),
        ({"post": 1}, "post must be 2 finite numbers"),
        ({"radius": "wide"}, "radius must be a finite number"),
        ([1.0], "online values map names to numbers"),
    ],
)
def test_bad_values_change_nothing(values, cause):
    controller = shipped(PUCK)
    before = controller.online
    with pytest.raises(InputError, match=cause):
        controller.set_online(values)
    assert controller.online == before
