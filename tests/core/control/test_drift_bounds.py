"""`drift_bounds` hold until the next call, and no proof may count on them for longer."""

import itertools

import numpy as np
import pytest

from stampc_core import Budget, Status
from support import plants
from support.loops import shipped
from support.problems import JUMPING_LOAD

NOTHING, STILL = Budget(checkpoints=0), [(0, 0)]


def settled(*overrides):
    """Return a controller that has learnt a load of -1, its last decision, and that sample."""
    controller, x = shipped(JUMPING_LOAD, *overrides), np.zeros(1)
    for _ in range(5):
        decision, sample = controller.step(x, drift_bounds=STILL), x
        for u in [*decision.committed, *decision.inputs][: decision.interval]:
            x = plants.jumping_load(x, u, -1, 0)
    assert decision.parameter_bounds[0] == pytest.approx([-1, -1], abs=1e-6)
    return controller, decision, sample


@pytest.mark.parametrize(
    "overrides",
    [
        ["controller.spare_steps=2"],
        ["controller.delay_steps=2"],
        ["controller.delay_steps=1", "controller.spare_steps=1"],
        ["controller.max_interval=3", "controller.trigger_slack=100"],
    ],
    ids=" ".join,
)
def test_all_that_is_sent_withstands_a_jump_after_a_next_call_one_step_later(overrides):
    _, decision, sample = settled(*overrides)
    played = np.concatenate([decision.committed, decision.inputs, decision.spare_inputs])
    assert decision.certified and len(played) == 3
    for loads in itertools.product([-1], [-1], [-1, 1]):
        x = sample
        for u, load, (lower, upper) in zip(played, loads, decision.tube[1:, 0], strict=True):
            x = plants.jumping_load(x, u, load, 0)
            assert -1.8 <= lower <= x[0] <= upper <= 1.8


@pytest.mark.parametrize("overrides", [[], ["controller.delay_steps=2"]], ids=str)
@pytest.mark.parametrize("later", [(1, 1, 1), (-1, 1, -1), (1, -1, 1)])
def test_the_fallback_outlasts_the_bounds_and_withstands_a_jump(overrides, later):
    controller, decision, x = settled(*overrides)
    for load in (-1, -1, *later, *later):
        x = plants.jumping_load(x, [*decision.committed, *decision.inputs][0], load, 0)
        decision = controller.step(x, budget=NOTHING)
        assert decision.status is Status.FALLBACK and abs(x[0]) <= 1.8


def test_going_back_to_the_problems_own_bounds_keeps_the_fallback():
    controller = shipped("cart")
    first = controller.step([1, 1], drift_bounds=STILL).inputs[:1]
    state = plants.cart(np.ones(2), first[0], np.zeros(1), np.zeros(1))
    decision = controller.step(state, first, budget=NOTHING)
    assert decision.status is Status.FALLBACK and "stage 1 of the plan" in decision.message


def test_narrow_bounds_count_in_full_for_the_steps_that_have_passed():
    widths = []
    for bounds in (None, STILL):
        controller, state = shipped("hoist"), np.array([0.4, 0])
        for _ in range(12):
            decision = controller.step(state, drift_bounds=bounds)
            for k, lift in enumerate(decision.inputs, decision.step):
                gust = np.array([0.05 * np.sign(np.sin(k / 4))])
                state = plants.hoist(state, lift, np.array([0.07]), gust)
        widths.append(np.ptp(decision.parameter_bounds))
    assert decision.interval > 2 and widths[1] < 0.2 * widths[0]


@pytest.mark.parametrize("bounds", [(0.004, 0.004), (0.003, 0.006), (0.004, np.inf)], ids=str)
def test_a_load_that_is_known_to_rise_towards_its_bound_is_no_violation(bounds):
    controller, state = shipped("hoist", "controller.max_interval=1"), np.array([0.1, 0])
    for load in [*np.arange(0.06, 0.0999, 0.004), 0.1, 0.1]:
        decision = controller.step(state, drift_bounds=[bounds] if load < 0.1 else None)
        assert decision.status is Status.OPTIMAL, decision.message
        assert decision.parameter_bounds[0, 0] <= load <= decision.parameter_bounds[0, 1]
        state = plants.hoist(state, decision.inputs[0], np.array([load]), np.zeros(1))


@pytest.mark.parametrize(("steps", "least"), [(1, 0.21), (4, 0.07)])
def test_bounds_that_no_load_within_its_range_can_keep_are_a_violation(steps, least):
    controller, bounds = shipped("hoist"), [(least, 1)]
    first = controller.step([0, 0], drift_bounds=bounds)
    state, inputs = np.zeros(2), np.repeat(first.inputs[:1], steps, axis=0)
    for lift in inputs:
        state = plants.hoist(state, lift, np.zeros(1), np.zeros(1))
    decision = controller.step(state, inputs)
    assert decision.status is Status.STOPPED and "out of their bounds" in decision.message
