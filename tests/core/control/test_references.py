"""A plant follows what moves, as well as is safe."""

import math

import numpy as np
import pytest

from stampc_core import Budget, Controller, InputError, Status
from support import plants
from support.loops import shipped
from support.movers import PUCK, all_certified, driven, puck
from support.problems import scalar

TIMES = 0.1 * np.arange(200)
CIRCLE = {"x": np.cos(TIMES), "y": np.sin(TIMES)}


def following(times, values, at=0):
    return {at: lambda controller: controller.set_reference(times, values)}


def distance_from_circle(states, first=30):
    wanted = np.column_stack([*CIRCLE.values()])[first : len(states)]
    return np.linalg.norm(states[first:, :2] - wanted, axis=1).max()


def test_a_reference_is_followed_far_better_than_a_stream_of_targets():
    start = [1, 0, 0, 1]
    states, _, decisions = driven(shipped(PUCK), puck, start, 60, following(TIMES, CIRCLE))
    stream = {
        k: lambda controller, k=k: controller.set_target({n: v[k] for n, v in CIRCLE.items()})
        for k in range(60)
    }
    lagging, _, _ = driven(shipped(PUCK), puck, start, 60, stream)
    assert all_certified(decisions) and len(decisions) <= 20
    # The weights on speed and input themselves trade about 2 cm away.
    assert distance_from_circle(states) < 0.03 < 0.3 < distance_from_circle(lagging)


def test_a_short_horizon_does_not_lag():
    short = shipped(PUCK, "controller.horizon=2", "controller.max_interval=1")
    states, _, _ = driven(short, puck, [1, 0, 0, 1], 60, following(TIMES, CIRCLE))
    assert distance_from_circle(states) < 0.03


def test_the_file_and_the_call_give_the_same_inputs():
    _, called, _ = driven(shipped(PUCK), puck, [1, 0, 0, 0], 30, following(TIMES, CIRCLE))
    written = shipped(PUCK, "reference={x: cos(t), y: sin(t)}")
    assert driven(written, puck, [1, 0, 0, 0], 30)[1] == pytest.approx(called, abs=1e-6)


def test_times_count_from_the_next_sample():
    ramp = following([0, 2, 4], {"x": [0, 0, 1]}, at=13)
    states, _, _ = driven(shipped(PUCK), puck, [0, 0, 0, 0], 70, ramp)
    assert states[[20, 43, 70], 0] == pytest.approx([0, 0.5, 1], abs=0.03)


def test_a_delay_and_spare_steps_cost_no_accuracy():
    late = shipped(PUCK, "controller.delay_steps=1", "controller.spare_steps=2")
    states, _, decisions = driven(late, puck, [1, 0, 0, 1], 60, following(TIMES, CIRCLE))
    assert all_certified(decisions) and {len(each.spare_inputs) for each in decisions} == {2}
    assert distance_from_circle(states) < 0.03


@pytest.mark.parametrize(
    ("times", "values", "end"),
    [
        ([0], {"x": [4], "y": [-1]}, [3, -1]),
        ([0], {"x": [-1e30], "y": [-1e30]}, [-3, -3]),
        ([0, 1, 1, 1.1], {"x": [-9, -9, 9, 1], "y": [0, 0, -9, 0]}, [1, 0]),
    ],
    ids=["beyond a wall", "absurdly far", "jumping"],
)
def test_an_impossible_reference_is_followed_as_well_as_is_safe(times, values, end):
    states, inputs, decisions = driven(shipped(PUCK), puck, [0] * 4, 70, following(times, values))
    assert all_certified(decisions)
    assert np.abs(states[:, :2]).max() <= 3 and np.abs(inputs).max() <= 2
    assert states[-1, :2] == pytest.approx(end, abs=0.05)


def test_failing_solves_do_not_let_a_reference_pull_the_plant_through_a_wall():
    told = following([0], {"x": [50]})
    states, _, decisions = driven(
        shipped(PUCK), puck, [0] * 4, 150, told, lambda k: Budget(checkpoints=0) if k > 8 else None
    )
    assert all_certified(decisions) and decisions[-1].status is Status.FALLBACK
    assert states[:, 2].max() > 1.5 and states[:, 0].max() <= 3
    assert abs(states[-1, 2]) < 0.02


def test_the_last_point_is_held_with_no_offset():
    controller = Controller(scalar())
    states, _, _ = driven(
        controller, lambda x, u, k: 0.5 * x + u, [0], 40, following([0, 1], {"x": [0, 0.8]})
    )
    assert states[-1] == pytest.approx(0.8, abs=1e-4)
    assert controller.target.state == pytest.approx(0.8)


@pytest.mark.parametrize(("target", "x"), [({"y": -1}, 1.8), ({"x": 0.5, "y": -1}, 0.5)])
def test_a_target_ends_a_reference_only_if_it_names_one_of_its_states(target, x):
    told = following([0, 10], {"x": [0, 3]}) | {10: lambda it: it.set_target(target)}
    states, _, _ = driven(shipped(PUCK), puck, [0] * 4, 60, told)
    assert states[-1, :2] == pytest.approx([x, -1], abs=0.02)


def test_no_points_end_the_reference_and_reset_brings_the_file_s_back():
    controller = shipped(PUCK, "reference={x: cos(t), y: sin(t)}")
    states, _, _ = driven(controller, puck, [1, 0, 0, 1], 50, following([], {}, at=5))
    assert states[-1] == pytest.approx([0] * 4, abs=0.02)
    controller.reset()
    assert distance_from_circle(driven(controller, puck, [1, 0, 0, 1], 40)[0]) < 0.03


def test_a_stop_brakes_and_stays():
    told = following([0, 10], {"x": [-2, 8]}) | {15: Controller.stop}
    states, _, decisions = driven(shipped(PUCK), puck, [-2, 0, 1, 0], 70, told)
    assert all_certified(decisions)
    assert states[15, 0] < states[-1, 0] < states[15, 0] + 0.5
    assert np.ptp(states[40:, 0]) < 0.02


def test_an_angle_s_reference_may_wrap():
    problem = scalar("x + 0.1 * u", states={"x": {"angle": True}}, inputs={"u": {}}, format=2)
    wrapped = [math.remainder(each, math.tau) for each in 0.5 * TIMES + 3]
    controller = Controller(problem)
    states, _, _ = driven(
        controller,
        lambda x, u, k: x + 0.1 * u,
        [3 - 2 * math.tau],
        100,
        following(TIMES, {"x": wrapped}),
    )
    assert np.diff(states[30:, 0]) == pytest.approx(0.05, abs=0.01)
    assert states[-1, 0] - states[0, 0] == pytest.approx(5, abs=0.1)


def test_outputs_are_tracked_and_else_measured_from_the_target():
    controller = shipped(
        PUCK,
        "definitions={range: 'hypot(x + 4, y)', bearing: 'atan2(y, x + 4)'}",
        "cost={Q: [0, 0, 0.1, 0.1], R: [0.1, 0.1], outputs: {range: 100, bearing: 1000}}",
        "states.y.target=-1",
    )
    told = following([0, 6], {"range": [3, 6]})
    states, _, decisions = driven(controller, puck, [-1, 0, 0, 0], 50, told)
    assert all_certified(decisions)
    x, y = states[-1, :2]
    assert np.hypot(x + 4, y) == pytest.approx(5.5, abs=0.02)
    assert np.arctan2(y, x + 4) == pytest.approx(np.arctan2(-1, 4), abs=0.005)


def test_a_file_with_its_own_terminal_set_follows_a_reference_and_comes_home():
    def plant(x, u, k):
        return plants.cart(x, u, np.array([0.05]), np.array([0.0]))

    told = following([0, 4, 12, 16], {"position": [0, 1, 1, 0]})
    states, _, decisions = driven(shipped("cart"), plant, [0, 0], 70, told)
    assert all_certified(decisions)
    assert states[20, 0] > 0.8 and abs(states[-1, 0]) < 0.02


def test_a_reference_that_stops_being_a_number_is_announced():
    controller = shipped(PUCK, "reference={x: sqrt(1 - t)}", "simulation.steps=5")
    states, _, decisions = driven(controller, puck, [1, 0, 0, 0], 50)
    assert all_certified(decisions) and abs(states[-1, 0]) < 0.02
    assert "the reference of x is not a finite number at t = 4" in decisions[-1].message


@pytest.mark.parametrize(
    ("times", "values", "cause"),
    [
        ([0, 1], {"z": [0, 1]}, "'z' is neither a state nor under cost.outputs"),
        ([0, 1], {"x": [0]}, "x needs one value for each of the 2 times, not 1"),
        ([1, 0], {"x": [0, 1]}, "the times must not fall, but 0 follows 1"),
        ([0, math.inf], {"x": [0, 1]}, "the times must be finite"),
        ([0, 1], {"x": [0, math.nan]}, "the values of 'x' must be finite"),
        ([0, 1], {"x": ["a", "b"]}, "the values of 'x' must be numbers"),
        ([0, 1], {"x": [[0, 1], [2, 3]]}, "the values of x must be one list"),
        ([0, 1], [0, 1], "a reference maps names to values"),
        ([0, 1], {}, "at least one name"),
        ([], {"x": []}, "at least one time"),
    ],
)
def test_malformed_points_are_refused_and_the_old_reference_stays(times, values, cause):
    controller = shipped(PUCK)
    controller.set_reference([0], {"x": [1]})
    with pytest.raises(InputError, match=cause):
        controller.set_reference(times, values)
    assert controller.step([0] * 4).inputs[0, 0] > 1


def test_the_planned_tube_holds_the_plant_that_is_left_to_its_plan():
    controller = shipped(PUCK)
    assert len(controller.planned_tube()) == 0
    tubes = []
    told = {0: lambda it: it.set_target({"x": 2}), 1: lambda it: tubes.append(it.planned_tube())}
    states, _, _ = driven(
        controller, puck, [0] * 4, 40, told, lambda k: Budget(checkpoints=0) if k else None
    )
    (tube,) = tubes
    reached = states[1 : len(tube) + 1]
    assert len(tube) > 10 and (tube[..., 0] <= reached).all() and (reached <= tube[..., 1]).all()
    assert np.diff(tube[:, :2]).max() < 0.05
