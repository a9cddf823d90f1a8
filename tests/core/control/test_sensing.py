"""States that are not measured, readings off their step and late inputs, on a continuous plant."""

import numpy as np
import pytest

from stampc_core import Budget, Controller, InputError, Status, TerminalError, load_problem
from support.real_sled import UNMEASURED, RealSled, controller_of

TIMED = (
    *UNMEASURED,
    "controller={horizon: 7, max_interval: 3, delay_steps: 1, between_steps: true}",
    "controller.sample_offset=0.002",
    "controller.latency=0.02",
)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("age", [0, 0.07])
def test_an_encoder_alone_takes_the_plant_to_its_limit_and_never_past_it(seed, age):
    controller = controller_of(*TIMED, stamped=True)
    controller.set_target({"x": 0.999})
    sled = RealSled(controller, mass=(0.9, 1.1)[seed], age=age, seed=seed).run(45)
    assert sled.statuses <= {"optimal", "suboptimal"}
    assert 0.9 < sled.farthest <= 1
    assert all(
        low <= sled.mass <= high for it in sled.decisions for low, high in it.parameter_bounds
    )
    assert np.ptp(sled.decisions[-1].tube[0, 1]) < 0.1
    assert sled.decisions[-1].state[1] == pytest.approx(sled.decisions[-1].tube[0, 1].mean())


@pytest.mark.parametrize("age", [0, 0.07])
def test_the_first_plan_and_its_observer_hold_the_plant_for_ever(age):
    controller = controller_of(*TIMED, stamped=True)
    sled = RealSled(controller, age=age).run(90, fails=lambda step: step > 0)
    assert [it.status for it in sled.decisions[1:]] == [Status.FALLBACK] * (len(sled.decisions) - 1)
    assert "the terminal law" in sled.decisions[-1].message
    assert sled.farthest <= 1 and abs(sled.state[1]) < 0.1


def test_readings_out_of_phase_need_their_ages_and_nothing_else():
    sled = RealSled(controller_of(stamped=True), age=0.09).run(40)
    assert sled.statuses == {"optimal"} and abs(sled.state[0]) < 0.03
    with pytest.raises(AssertionError, match="left its tube"):
        RealSled(controller_of(stamped=True), offset=0.04).run(40)


def test_the_fallback_is_proved_again_for_older_readings_than_its_plan_knew():
    controller = controller_of(stamped=True)
    first = controller.step([0.5, 0])
    state = np.array([0.5, 0])
    for (force,) in first.inputs:
        state += 0.1 * np.array([state[1] + 0.05 * force, force])
    old = state - 0.09 * np.array([state[1] - 0.045 * force, force])
    decision = controller.step(old, ages=0.09, budget=Budget(checkpoints=0))
    assert decision.status is Status.FALLBACK
    assert (decision.tube[0, :, 0] <= state).all() and (state <= decision.tube[0, :, 1]).all()


def test_earlier_samples_narrow_a_noisy_one():
    sled = RealSled(controller_of("states.v.noise=0.5")).run(30)
    assert sled.statuses == {"optimal"} and abs(sled.state[0]) < 0.03
    assert np.ptp(sled.decisions[0].tube[0, 1]) == pytest.approx(1)
    assert np.ptp(sled.decisions[-1].tube[0, 1]) < 0.1


def test_an_encoder_alone_tells_a_load():
    load = "derivative.v=f + d - 10 * (m - 1)"
    controller = controller_of(*UNMEASURED, "states.x.noise=0", load)
    ((low, high),) = RealSled(controller, mass=1.0).run(30).decisions[-1].parameter_bounds
    assert low <= 1 <= high < low + 0.04  # of 0.2, where the disturbance alone hides 0.01


def test_a_sensor_with_no_noise_at_all_is_enough():
    sled = RealSled(controller_of(*UNMEASURED, "states.x.noise=0")).run(30)
    assert sled.statuses == {"optimal"} and abs(sled.state[0]) < 0.03


def test_what_is_given_for_a_state_that_is_not_measured_is_ignored():
    sent = [controller_of(*TIMED, stamped=True).step([0.5, v]).inputs for v in (np.nan, 0, 1e9)]
    assert len(sent[0]) and np.array_equal(sent[0], sent[1]) and np.array_equal(sent[0], sent[2])
    with pytest.raises(InputError, match="must be finite"):
        controller_of(*TIMED, stamped=True).step([np.nan, 0])


def test_an_unknown_input_loses_the_estimate():
    controller = controller_of(*TIMED, stamped=True)
    controller.step([0.5, 0])
    decision = controller.step([0.5, 0], applied=[[np.nan]], committed=[[0]])
    assert not decision.certified and "the estimate of v is lost" in decision.message


def test_a_start_that_initial_makes_unsafe_says_so():
    decision = controller_of(*TIMED, stamped=True).step([0.999, 0])
    assert decision.status is Status.STOPPED and "'initial' of v" in decision.message


def test_steering_finds_the_state_again_after_a_blow():
    controller = controller_of(*UNMEASURED, "states.x.noise=0", "controller.on_violation=steer")
    state, statuses = np.zeros(2), []
    for trigger in range(20):
        decision = controller.step(state)
        statuses.append(decision.status)
        state[1] += 0.5 * (trigger == 4)
        for (force,) in decision.inputs:
            state += 0.1 * np.array([state[1] + 0.05 * force, force])
    assert statuses[5] is Status.VIOLATION and set(statuses[8:]) == {Status.OPTIMAL}
    assert np.abs(state).max() < 0.01


@pytest.mark.parametrize(
    ("ages", "cause"),
    [(0.11, "within a period"), ([0, 0, 0], "one for each state"), (np.nan, "within a period")],
)
def test_wrong_ages_are_refused(ages, cause):
    with pytest.raises(InputError, match=cause):
        controller_of(stamped=True).step([0, 0], ages=ages)


def test_ages_need_a_stamped_controller_and_that_needs_a_continuous_model():
    with pytest.raises(InputError, match="stamped=True"):
        controller_of("states.v.noise=0.5").step([0, 0], ages=0.01)
    with pytest.raises(InputError, match="'derivative' model"):
        Controller(load_problem("cart"), stamped=True)


def test_no_terminal_set_is_offered_that_would_leave_the_timing_out():
    with pytest.raises(TerminalError, match="covers neither"):
        _ = controller_of(*TIMED, stamped=True).terminal
