import dataclasses

import numpy as np
import pytest

from stampc_core.link.actuation import Receipt
from stampc_core.link.grid import Grid
from stampc_core.link.playback import HISTORY, ActuatorReport
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.sampling import SampleError, Sampling, Timing
from stampc_core.link.triggering import Triggering
from support.scripted import ScriptedController, cart

MS = 10**6
TIMING = Timing(Grid(100 * MS), lead=30 * MS, grace=40 * MS, delay_steps=0)


@pytest.fixture
def controller():
    return ScriptedController(cart())


@pytest.fixture
def retargeting(controller):
    return Retargeting(controller)


@pytest.fixture
def sampling(controller, retargeting):
    return Sampling(Triggering(cart(), controller, retargeting, start=10), TIMING)


def report(sampling, plan_id=0, playing=False):
    triggering = sampling.triggering
    applied = np.zeros((triggering.steps_to_report, 1))
    return ActuatorReport(triggering.due, plan_id, playing, applied, np.zeros((0, 1)))


def trigger(sampling, plan_id=0, after=0):
    sampling.advance(sampling.instant + after)
    sampling.on_report(report(sampling, plan_id), np.zeros(2))
    return sampling.trigger()


def test_the_next_sample_is_an_interval_after_a_plan_that_was_taken_up(sampling):
    trigger(sampling)
    sampling.on_receipt(Receipt(1, True))
    assert (sampling.instant, sampling.wake) == (1300 * MS, 1270 * MS)


@pytest.mark.parametrize("receipts", [[], [False], [True, False]])
def test_a_plan_that_is_lost_refused_or_given_up_is_tried_again_at_the_next_step(
    sampling, receipts
):
    trigger(sampling)
    for taken_up in receipts:
        sampling.on_receipt(Receipt(1, taken_up))
    assert sampling.instant == 1100 * MS


@pytest.mark.parametrize(
    ("position", "now", "due"), [(1, 1010, 11), (1, 1069, 11), (1, 1071, 12), (9, 1010, 13)]
)
def test_a_new_target_is_sampled_for_as_soon_as_there_is_time(
    sampling, retargeting, position, now, due
):
    trigger(sampling)
    sampling.on_receipt(Receipt(1, True))
    retargeting.want({"position": position})
    sampling.check_target(now * MS)
    assert sampling.triggering.due == due
    assert trigger(sampling, plan_id=1).follow_route == (position == 1)
    sampling.on_receipt(Receipt(2, True))
    sampling.check_target(due * 100 * MS)
    assert sampling.triggering.due == due + 3


def test_a_receipt_that_comes_after_a_new_target_does_not_put_it_off(sampling, retargeting):
    trigger(sampling)
    retargeting.want({"position": 1.0})
    sampling.check_target(1010 * MS)
    sampling.on_receipt(Receipt(1, True))
    assert sampling.triggering.due == 11


@pytest.mark.parametrize("step", [11, 12, 13, 14])
def test_a_node_that_sleeps_until_it_is_due_meets_a_scheduled_target(sampling, retargeting, step):
    retargeting.schedule([(step, {"position": 1.0})])
    now, last = 900 * MS, None
    while not (last and last.follow_route):
        sampling.advance(now)
        sampling.check_target(now)
        if now >= sampling.opens:
            sampling.should_ask()
        if now == sampling.instant:
            last = trigger(sampling)
            sampling.on_receipt(Receipt(last.plan.id, True))
            sampling.check_target(now)
        now = sampling.wake
    assert (last.step, sampling.events) == (step, [])


def test_a_lost_receipt_costs_no_trigger(sampling):
    trigger(sampling)
    sampling.advance(1100 * MS)
    sampling.on_report(report(sampling, plan_id=1, playing=True), np.zeros(2))
    assert (sampling.ready, sampling.instant) == (False, 1300 * MS)


def test_ids_go_on_from_whichever_end_was_not_restarted(sampling):
    first = trigger(sampling, plan_id=41).plan
    second = trigger(sampling, plan_id=0).plan
    assert [(plan.id, plan.follows) for plan in (first, second)] == [(42, 41), (43, 0)]


def test_a_request_is_repeated_until_it_is_answered(sampling):
    asked = []
    for now in range(900, 1060):
        sampling.advance(now * MS)
        if now == 1025:
            sampling.on_report(report(sampling))
        asked += [now] * sampling.should_ask()
    assert asked == [970, 1010, 1020]


def test_an_outage_is_one_event_that_names_the_fault(sampling):
    for now in range(900, 1500, 5):
        sampling.advance(now * MS)
        sampling.should_ask()
        sampling.on_sample_error(SampleError("velocity is NaN"))
    assert [(e.step, e.kind, e.message) for e in sampling.events] == [
        (10, "no sample", "velocity is NaN")
    ]
    assert trigger(sampling).step == 15
    assert not sampling.diagnosis


@pytest.mark.parametrize("now", [200 * MS, (HISTORY + 20) * 100 * MS])
def test_the_controller_starts_afresh_after_a_jump_back_or_a_long_outage(sampling, controller, now):
    assert not trigger(sampling).reset
    sampling.advance(now)
    again = trigger(sampling)
    assert (again.reset, controller.resets, len(again.applied)) == (True, 1, 1)
    assert again.step == now // (100 * MS)


def test_a_rate_limit_waits_until_the_last_input_is_known(controller):
    problem = cart("inputs.force.rate=1", "terminal=null")
    sampling = Sampling(Triggering(problem, controller, Retargeting(controller), 10), TIMING)
    sampling.advance(1000 * MS)
    unknown = ActuatorReport(10, 0, False, np.full((1, 1), np.nan), np.zeros((0, 1)))
    sampling.on_report(unknown, np.zeros(2))
    assert not sampling.ready
    assert trigger(sampling).step == 11


def test_the_solver_gets_most_of_the_time_that_is_left(sampling, controller):
    trigger(sampling)
    trigger(sampling, plan_id=1, after=30 * MS)
    assert [call["budget"].seconds for call in controller.calls] == pytest.approx([0.032, 0.008])


def test_with_no_fallback_a_search_is_not_cut_short_in_vain(sampling, controller):
    controller.stops[2] = 0
    trigger(sampling, after=30 * MS)
    trigger(sampling)
    trigger(sampling, plan_id=2)
    assert [call["budget"] is None for call in controller.calls] == [True, False, True]


def test_a_plan_that_leaves_after_the_grace_is_a_late_trigger(sampling):
    sampling.sent(trigger(sampling), 1040 * MS)
    sampling.sent(trigger(sampling), 1147 * MS)
    assert [(event.step, event.kind) for event in sampling.events] == [(11, "late trigger")]
    assert "7.0 ms" in sampling.events[0].message


def test_a_solver_too_slow_for_the_period_is_told_how_much_delay_it_needs():
    assert TIMING.diagnose(40 * MS) == ""
    assert "delay_steps to 1 " in TIMING.diagnose(41 * MS)
    assert "delay_steps to 3 " in TIMING.diagnose(250 * MS)


@pytest.mark.parametrize(
    ("speed", "time_budget", "seconds"),
    [(1, None, 0.032), (0.1, None, 0.32), (2, None, 0.032), (0.1, 0.01, 0.1), (2, 0.01, 0.01)],
)
def test_a_slow_clock_stretches_the_budget(controller, speed, time_budget, seconds):
    triggering = Triggering(cart(), controller, Retargeting(controller), start=10)
    sampling = Sampling(triggering, dataclasses.replace(TIMING, time_budget=time_budget))
    sampling.clock_speed = speed
    trigger(sampling)
    assert controller.calls[0]["budget"].seconds == pytest.approx(seconds)


def test_a_first_trigger_has_the_time_budget_and_is_tried_again_if_that_runs_out(
    controller, retargeting
):
    controller.stops[1] = 0
    triggering = Triggering(cart(), controller, retargeting, start=10)
    sampling = Sampling(triggering, dataclasses.replace(TIMING, time_budget=0.01))
    first = trigger(sampling)
    sampling.on_receipt(Receipt(1, True))
    assert controller.calls[0]["budget"].seconds == 0.01 and not first.halts
    assert trigger(sampling, plan_id=1).step == 11


def test_the_controller_is_given_the_ages_of_its_sample_and_the_trigger_keeps_them(
    sampling, controller
):
    sampling.advance(sampling.instant)
    sampling.on_report(report(sampling), np.zeros(2), np.array([0.03, -0.01]))
    assert sampling.trigger().ages.tolist() == [0.03, -0.01]
    assert controller.calls[-1]["ages"].tolist() == [0.03, -0.01]
    assert trigger(sampling).ages is None


def test_a_slow_sensor_is_listened_to_from_before_its_last_reading_ahead_of_the_step(sampling):
    trigger(sampling)
    sampling.on_receipt(Receipt(1, True))
    sampling.spacing = 90 * MS
    assert sampling.wake == sampling.listens < sampling.instant - 90 * MS
    assert sampling.listens_on
    sampling.spacing = 10 * MS
    assert sampling.listens == sampling.opens and not sampling.listens_on


@pytest.mark.parametrize(("age", "triggered"), [(0.0, 10), (0.03, 11)])
def test_a_reading_is_carried_under_an_unknown_input_only_after_waiting_a_step(
    sampling, age, triggered
):
    while not sampling.ready:
        sampling.advance(sampling.instant)
        unknown = dataclasses.replace(report(sampling), applied=np.full((1, 1), np.nan))
        sampling.on_report(unknown, np.zeros(2), np.full(2, age))
        sampling.wait_for_known_input()
    assert (sampling.trigger().step, sampling.events) == (triggered, [])
