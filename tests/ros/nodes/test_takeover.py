"""What a restarted or reactivated controller follows. The link is real, but for its transport."""

import functools
import logging
from types import SimpleNamespace

import pytest

pytest.importorskip("rclpy")

from stampc_core import Controller
from stampc_core.link.actuation import Receipt
from stampc_core.link.grid import Grid, nanoseconds
from stampc_core.link.playback import Playback
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.triggering import Triggering
from stampc_core.problem.tracking import checked_trajectory
from stampc_core.references import Changes
from stampc_core.simulation.plant import SimulatedPlant
from stampc_ros.nodes.handover import RunCopy
from stampc_ros.nodes.run_keeping import RunKeeping
from stampc_ros.nodes.takeover import Takeover
from support.tracked import tracked_slider

pytestmark = pytest.mark.ros


@functools.cache
def built():
    return Controller(tracked_slider())


def points(times, positions):
    return Changes(checked_trajectory(tracked_slider(), times, {"position": positions}))


class Run:
    """A plant, and an actuator that repeats what it is told at each step, unless it is `deaf`."""

    def __init__(self):
        self.problem, self.step, self.deaf = tracked_slider(), 0, False
        self.plant = SimulatedPlant(self.problem)
        self.playback = Playback(self.problem, self.problem.setpoint.input)
        self.link = SimpleNamespace(theirs=RunCopy(), is_mutual=True)
        self.link.tell = lambda copy: setattr(self.link, "ours", copy)
        self.restart(after=1)

    def restart(self, after=20):
        """Start a new controller, once the plant has been without one for some steps."""
        self.pause(after)
        self.triggers, self.concerns, self.link.ours = [], {}, RunCopy()
        grid, controller = Grid(nanoseconds(self.problem.period)), built()
        node = SimpleNamespace(problem=self.problem, grid=grid, get_logger=logging.getLogger)
        node.now, node.note_concern = lambda: grid.instant(self.step), self.concerns.__setitem__
        node.publish_event_now = lambda kind, message: None
        controller.reset()
        self.retargeting = Retargeting(controller, live=True)
        self.takeover = Takeover(node, self.retargeting, self.link, lockstep=False)
        exchanges = SimpleNamespace(tell=lambda _: None), self.link
        self.keeping = RunKeeping(node, self.retargeting, controller.guidance, exchanges, False)
        self.takeover.resume(None)
        self.triggering = Triggering(self.problem, controller, self.retargeting, self.step)

    def reactivate(self, after=20):
        self.pause(after)
        self.triggers = []
        self.retargeting.orders.abandon()
        self.triggering.restart(self.step)

    def pause(self, steps):
        for _ in range(steps):
            self.plant.advance(self.playback.settle().input)
            self.step += 1

    def go(self, steps):
        """Return the last trigger."""
        for _ in range(steps):
            if self.link.ours.course and not self.deaf:
                self.link.theirs = self.link.ours
            if self.takeover.is_settled:
                self.triggering.check_target(self.step)
            if self.step == self.triggering.due:
                self._trigger()
            self.pause(1)
        return self.triggers[-1]

    def _trigger(self):
        state = self.plant.measure()
        report = self.playback.report(self.step, self.triggering.steps_to_report)
        sampling = SimpleNamespace(state=state, report=report, triggering=self.triggering)
        assert self.takeover.may_trigger(sampling)
        trigger = self.triggering.trigger(state, report)
        assert trigger.decision.certified and not self.playback.offer(trigger.plan)
        self.triggering.on_receipt(Receipt(trigger.plan.id, True), self.step + 1)
        self.keeping.after_trigger(trigger)
        self.takeover.after_trigger(trigger)
        self.triggers.append(trigger)


@pytest.fixture
def run():
    running = Run()
    running.go(5)
    return running


@pytest.fixture(params=["restart", "reactivate"])
def interrupt(request, run):
    return getattr(run, request.param)


def test_the_files_reference_goes_on_at_the_runs_time(run, interrupt):
    for seconds in (2.5, 4.7):
        interrupt()
        run.go(2)
        assert run.triggers[0].changes.file_time == pytest.approx(seconds)


def test_a_target_that_ended_the_files_reference_stays_in_force(run, interrupt):
    for position in (0.4, 0.0):  # the second is the file's own
        run.retargeting.want({"position": position})
        run.go(4)
        interrupt()
        run.go(4)
        assert all(not it.reference and it.target.state[0] == position for it in run.triggers)


def test_points_that_were_cut_off_end_in_a_stop_and_not_at_an_older_target(run, interrupt):
    run.retargeting.want({"position": -1.0})
    run.go(4)
    run.retargeting.order(points([0, 1, 60], [0, 1, 1.5]))
    assert run.go(15).reference
    interrupt(after=1)
    run.go(20)
    assert run.triggers[0].changes.stop and not any(it.reference for it in run.triggers)
    here = run.triggers[0].decision.state[0]
    assert here > 0.2 and all(abs(it.target.state[0] - here) < 0.1 for it in run.triggers)


@pytest.mark.parametrize("order", [Changes(stop=True), "points"])
def test_a_target_that_a_stop_or_the_end_of_a_reference_moved_is_kept(run, interrupt, order):
    run.retargeting.order(points([0, 1], [0, 0.8]) if order == "points" else order)
    last = run.go(60)
    assert not last.is_moving and last.target.state[0] != 0
    interrupt()
    run.go(4)
    for trigger in run.triggers:
        assert not (trigger.reference or trigger.changes.stop)
        assert trigger.target.state[0] == pytest.approx(last.target.state[0])


def test_online_values_are_kept_even_if_no_trigger_took_them_up(run, interrupt):
    run.retargeting.order(Changes(online={"wall": 1.2}))
    run.link.theirs = run.link.ours
    interrupt()
    assert run.go(1).changes.online == {"wall": 1.2} == built().online


def test_what_a_new_controller_is_told_beats_the_copy(run):
    orders = Retargeting(built()).orders
    orders.want(Changes(online={"wall": 1.9}))
    orders.inherit(Changes(online={"wall": 1.2}))
    assert orders.online == {"wall": 1.9}

    run.restart()
    run.retargeting.order(points([0], [0.3]))
    assert run.go(1).target.state[0] == 0.3


def test_a_reference_waits_until_the_actuator_knows_of_it_but_a_stop_does_not(run):
    run.deaf = True
    run.retargeting.order(points([0, 9], [0, 1]))
    run.go(6)
    assert not any(it.changes.reference for it in run.triggers)
    run.deaf = False
    assert run.go(1).changes.reference
    run.retargeting.want({"position": 0.2})
    run.go(4)
    run.deaf = True
    run.retargeting.order(Changes(stop=True))
    assert run.go(1).changes.stop


def test_with_no_copy_it_brakes_and_says_what_it_does_not_know(run):
    run.link.theirs = RunCopy()
    run.restart()
    assert run.go(1).changes.stop
    assert "braking" in run.concerns["target unknown"]
    assert "wall may have changed" in run.concerns["online unknown"]
    run.retargeting.order(Changes(points([0], [0.3]).reference, online={"wall": 1.9}))
    run.go(4)
    assert not any(run.concerns.values())


def test_what_only_repeats_the_last_order_costs_no_trigger(run):
    orders, line = run.retargeting.orders, points([0, 9], [0, 1])
    for changes, origin, is_repeat in [
        (line, 0.0, True),
        (line, None, False),
        (Changes(stop=True), None, True),
    ]:
        orders.want(changes, origin)
        run.go(3)
        orders.want(changes, origin)
        assert orders.poll(run.step) != is_repeat


def test_a_reference_that_cannot_begin_at_the_sample_is_refused_and_the_old_one_stays(run):
    run.retargeting.order(points([0], [1]), None, lambda *_: points([0], [1e200]).reference)
    assert run.go(4).reference and not any(it.changes.reference for it in run.triggers)
    assert [event.kind for event in run.retargeting.events] == ["refused reference"]
