"""A sample that is on a limit, or within its noise of one."""

from pathlib import Path

import numpy as np
import pytest

from stampc_core import Controller, Status, build_problem
from support.loops import continuous, played, shipped

NO_REVERSING = Path(__file__).parents[2] / "support" / "faults" / "no_reversing.yaml"
# One step of this input cannot make up for the noise.
WEAK = ("states.v.noise=0.05", "inputs.a={min: -0.3, max: 0.3}")
AS_A_CONSTRAINT = ("states.v.min=null", "constraints={forwards: v >= 0}")


def robot(push):
    return continuous(lambda x, u, k: u + push - 0.2 * x, 0.1)


@pytest.mark.parametrize("push", [-0.02, 0.02])
def test_a_robot_that_may_not_reverse_sets_off_from_rest(push):
    controller = shipped(NO_REVERSING)
    states, _, decisions = played(controller, robot(push), [0], 40, lambda k: -0.005 * np.cos(k))
    assert states.min() == 0 and states[-1, 0] == pytest.approx(0.5, abs=0.02)
    assert {(each.status, each.message) for each in decisions} == {(Status.OPTIMAL, "")}


def test_a_plan_covers_the_states_beyond_the_limit_too_if_it_can():
    states, _, _ = played(
        shipped(NO_REVERSING, "states.v.target=0.01"), robot(-0.02), [-0.0199], 9, lambda k: 0.00995
    )
    assert states[1:].min() >= 0


@pytest.mark.parametrize(
    ("changes", "start", "error", "limit"),
    [
        (WEAK, 0, -0.05, "v >= 0"),
        (WEAK, 0, 0.02, "v >= 0"),
        (WEAK, 1, 0.05, "v <= 1"),
        ((*WEAK, *AS_A_CONSTRAINT), 0, -0.045, "forwards"),
        ((*WEAK, "controller.delay_steps=1"), 0, -0.045, "v >= 0"),
    ],
)
def test_otherwise_it_starts_from_those_within_the_limit_and_says_so(changes, start, error, limit):
    controller, plant = shipped(NO_REVERSING, *changes), robot(0.02 if start else -0.02)
    queue = [controller.problem.setpoint.input] * controller.problem.settings.delay_steps

    def delayed(x, u, k):
        queue.append(u)
        return plant(x, queue.pop(0), k)

    states, _, decisions = played(controller, delayed, [start], 50, lambda k: error * np.cos(k))
    assert 0 <= states.min() <= states.max() <= 1 and abs(states[-1, 0] - 0.5) < 0.1
    assert decisions[0].status is Status.OPTIMAL
    assert f"the proof counts on {limit} at this sample" in decisions[0].message
    assert not any(decision.message for decision in decisions[1:])


@pytest.mark.parametrize(
    ("applied", "says_so"), [(None, False), ([[0.0]], True), ([[np.nan]], True)]
)
def test_only_the_inputs_of_a_plan_show_that_the_next_state_is_within_the_limit(applied, says_so):
    controller = shipped(NO_REVERSING, *WEAK, "controller.max_interval=1")
    controller.step([0.0])
    decision = controller.step([-0.02], applied=applied)
    assert decision.certified and ("the proof counts on v >= 0" in decision.message) == says_so


def test_after_a_violation_the_last_plan_shows_nothing():
    changes = "controller.max_interval=1", "controller.on_violation=steer"
    controller = shipped(NO_REVERSING, *WEAK, *changes)
    controller.step([0.5])
    decision = controller.step([-0.02])
    assert decision.status is Status.VIOLATION and decision.certified
    assert "the proof counts on v >= 0" in decision.message


@pytest.mark.parametrize("changes", [WEAK, (*WEAK, *AS_A_CONSTRAINT)])
def test_a_sample_that_is_further_out_than_its_noise_is_not_certified(changes):
    decision = shipped(NO_REVERSING, *changes).step([-0.0501])
    assert decision.status is Status.STOPPED and " fails by " in decision.message


@pytest.fixture(scope="module")
def lift():
    """No input reaches the height before the second step."""
    problem = build_problem(
        period=0.1,
        states={"height": {"min": 0.3, "max": 2.1, "target": 1}, "speed": {}},
        inputs={"force": {"min": -1, "max": 1}},
        disturbances={"push": {"min": -0.02, "max": 0.02}},
        next={"height": "height + period * speed", "speed": "speed + period * (force + push)"},
        cost={"Q": [10, 1], "R": [0.1]},
        controller={"horizon": 10, "max_interval": 3},
    )
    return Controller(problem)


@pytest.mark.parametrize(("floor", "push"), [(0.3, -0.02), (2.1, 0.02)])
def test_a_lift_at_rest_exactly_on_a_limit_leaves_it(lift, floor, push):
    lift.reset()
    plant = lambda x, u, k: (x[0] + 0.1 * x[1], x[1] + 0.1 * (u[0] + push))  # noqa: E731
    states, _, decisions = played(lift, plant, [floor, 0], 50)
    assert 0.3 <= states[:, 0].min() <= states[:, 0].max() <= 2.1
    assert abs(states[-1, 0] - 1) < 0.02 and not decisions[0].message


@pytest.mark.parametrize("sample", [[0.3, -1e-15], [2.1, 1e-300]])
def test_a_lift_that_passes_its_limit_by_next_to_nothing_is_not_certified(lift, sample):
    lift.reset()
    assert not lift.step(sample).certified
