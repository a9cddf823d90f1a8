import numpy as np
import pytest

from stampc_core.events import Event
from stampc_core.link.actuation import Actuation, Command, Receipt
from stampc_core.link.grid import Grid
from stampc_core.link.playback import Applied, Playback
from support.scripted import cart, plan

STOP = -0.5


class Bench:
    """An actuator with a period of 100 and a grace of 20, which plays [1, 2, 3] from 1000."""

    def __init__(self, latency=0):
        self.actuation = Actuation(Playback(cart(), [STOP]), Grid(100), grace=20, latency=latency)
        self.commands, self.applied, self.receipts, self.events = [], {}, [], []
        self.jump(990)
        self.offer(plan(cart(), 1, 10, [1, 2, 3]))
        self.commands.clear()

    def jump(self, now):
        self.now = now
        self.actuation.advance(now)
        for output in self.actuation.drain():
            if isinstance(output, Command):
                self.commands.append((now, output.input[0]))
                assert output.stopping == (output.input[0] == STOP)
            elif isinstance(output, Applied):
                self.applied[output.step] = output.input[0]
            else:
                (self.events if isinstance(output, Event) else self.receipts).append(output)

    def run(self, until):
        while self.actuation.wake <= until:
            self.jump(self.actuation.wake)
        self.jump(until)

    def offer(self, offered):
        self.actuation.offer(offered)
        self.jump(self.now)

    @property
    def kinds(self):
        return [event.kind for event in self.events]


@pytest.fixture
def bench():
    return Bench()


def test_the_last_input_is_held_for_the_grace_and_then_the_stop_input_goes_out(bench):
    bench.run(1450)
    assert bench.commands == [(1000, 1), (1100, 2), (1200, 3), (1320, STOP), (1420, STOP)]
    assert bench.applied == {10: 1, 11: 2, 12: 3, 13: STOP, 14: STOP}
    assert bench.kinds == ["plan expired"]


def test_a_plan_within_the_grace_counts_for_its_step(bench):
    bench.run(1119)
    bench.offer(plan(cart(), 2, 11, [4, 4.5]))
    bench.run(1250)
    assert bench.commands == [(1000, 1), (1100, 2), (1119, 4), (1200, 4.5)]
    assert bench.applied == {10: 1, 11: 4, 12: 4.5}


def test_a_plan_after_the_grace_is_late_and_the_old_one_goes_on(bench):
    bench.run(1120)
    bench.offer(plan(cart(), 2, 11, [4, 4.5]))
    bench.run(1250)
    assert bench.applied == {10: 1, 11: 2, 12: 3}
    assert (bench.kinds, bench.receipts[-1]) == (["late plan"], Receipt(2, False))


def test_a_repeated_plan_does_not_withdraw_its_receipt(bench):
    bench.offer(plan(cart(), 1, 10, [1, 2, 3]))
    assert (bench.kinds, bench.receipts) == (["refused plan"], [Receipt(1, True)])


def test_a_stop_in_mid_step_makes_that_step_unknown(bench):
    bench.run(1150)
    bench.actuation.stop("stop", "asked")
    bench.jump(1150)
    bench.run(1300)
    report = bench.actuation.playback.report(13, 3)
    np.testing.assert_array_equal(report.applied, [[1], [np.nan], [STOP]])
    assert bench.commands[2] == (1150, STOP)
    assert (bench.receipts[-1], report.playing) == (Receipt(1, False), False)


def test_a_stopped_controller_withdraws_the_rest_of_its_plan(bench):
    bench.run(1105)
    bench.offer(plan(cart(), 2, 11, [], stop=True, certified=False))
    bench.run(1250)
    assert bench.commands[2] == (1105, STOP)
    assert bench.applied == {10: 1, 11: STOP, 12: STOP}


def test_an_actuator_that_slept_through_a_step_reports_what_really_acted(bench):
    bench.run(1050)
    bench.jump(1250)
    assert bench.applied == {10: 1, 11: 1, 12: STOP}
    assert "missed step" in bench.kinds
    assert bench.receipts[-1] == Receipt(1, False)


def test_an_input_that_goes_out_after_the_grace_is_announced(bench):
    bench.jump(1030)
    assert (bench.commands, bench.kinds) == ([(1030, 1)], ["late input"])


@pytest.mark.parametrize("now", [400, 10**9])
def test_a_clock_jump_drops_the_plan_and_the_past(bench, now):
    bench.run(1050)
    bench.jump(now)
    assert (bench.commands[-1], bench.kinds) == ((now, STOP), ["clock jump"])
    report = bench.actuation.playback.report(now // 100, 1)
    assert np.isnan(report.applied).all() and not report.playing


def test_a_small_correction_of_the_clock_changes_nothing(bench):
    bench.run(1125)
    bench.jump(1095)
    bench.run(1250)
    assert (bench.commands, bench.events) == ([(1000, 1), (1100, 2), (1200, 3)], [])


def test_a_robot_that_brakes_under_the_stop_input_rolls_on_for_a_plan_that_assumes_it():
    problem = cart("controller.delay_steps=1", "terminal=null")
    actuation = Actuation(Playback(problem, [0], stop_leaves_model=True), Grid(100), grace=20)
    actuation.advance(1000)
    assert actuation.command.stopping
    actuation.drain()
    actuation.offer(plan(problem, 1, 11, [1], assumed=[0]))
    assert not actuation.drain()[0].stopping
    for now in (1020, 1100, 1120, 1200, 1220):
        actuation.advance(now)
    assert actuation.command.stopping
    applied = actuation.playback.report(13, 3).applied
    np.testing.assert_array_equal(applied, [[np.nan], [1], [np.nan]])


@pytest.mark.parametrize(
    ("late", "inputs", "is_reported"), [(5, [4], False), (6, [4], True), (6, [2], False)]
)
def test_an_input_that_changes_later_than_the_latency_is_reported(late, inputs, is_reported):
    bench = Bench(latency=5)
    bench.run(1100 + late)
    bench.offer(plan(cart(), 2, 11, inputs))
    assert bench.kinds == ["late input"] * is_reported
    assert all("controller.latency" in event.message for event in bench.events)


@pytest.mark.parametrize(("latency", "is_at_once"), [(0, False), (5, True)])
def test_under_a_delay_the_stop_input_keeps_the_latency_too(latency, is_at_once):
    problem = cart("controller.delay_steps=1")
    actuation = Actuation(Playback(problem, [0]), Grid(100), grace=20, latency=latency)
    for now in (990, 1000):
        actuation.advance(now)
    actuation.offer(plan(problem, 1, 11, [1], assumed=[0]))
    for now in (1020, 1100, 1120, 1200):
        actuation.advance(now)
    assert actuation.command.stopping == is_at_once
    assert actuation.wake == (1300 if is_at_once else 1220)
