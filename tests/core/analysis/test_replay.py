"""Runs made by the objects that a live controller is made of must replay to the last bit."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from stampc_core import Controller, load_problem
from stampc_core.analysis.replay import replay, what_if
from stampc_core.link.playback import Playback
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.triggering import Triggering
from stampc_core.runs import Run, Triggers
from stampc_core.simulation.plant import SimulatedPlant
from stampc_ros.bags import read_bag, write_bag
from support.processes import wait_until

NEAR, FAR, OTHER, BEYOND = ({"position": value} for value in (0.2, 0.7, -0.4, 9.0))


class SlowSearches(Controller):
    """On another thread, a search for a route does not return until the test lets it."""

    def __init__(self, problem):
        self.searched, self.may_return = threading.Semaphore(0), threading.Semaphore(0)
        super().__init__(problem)

    def route(self, target):
        try:
            return super().route(target)
        finally:
            if threading.current_thread() is not threading.main_thread():
                self.searched.release()
                self.may_return.acquire()


class LiveRun:
    """A plant, an actuator and a controller process. Each method is something that happens."""

    def __init__(self, background):
        self.problem, self.background = load_problem("cart"), background
        self.plant = SimulatedPlant(self.problem)
        self.playback = Playback(self.problem, self.problem.setpoint.input)
        self.playback.play_until(0)
        self.states, self.inputs, self.triggers = [self.plant.state], [], []
        self.restart()

    def restart(self):
        self.controller = SlowSearches(self.problem)
        self.retargeting = Retargeting(self.controller, self.background)
        self.triggering = Triggering(
            self.problem, self.controller, self.retargeting, self.plant.step
        )

    def reset(self):
        self.triggering.restart(self.plant.step)

    def ask_for(self, target):
        self.retargeting.want(target)
        if self.background:
            self.retargeting.poll(self.plant.step)
            self.controller.searched.acquire()

    def end_search(self):
        self.controller.may_return.release()
        wait_until(self.retargeting.search_is_done)

    def trigger(self):
        triggering = self.triggering
        report = self.playback.report(triggering.due, triggering.steps_to_report)
        trigger = triggering.trigger(self.plant.measure(), report)
        assert trigger.decision.certified and self.playback.offer(trigger.plan) is None
        self.triggers.append(trigger)
        for _ in range(trigger.decision.interval):
            self.inputs.append(self.playback.settle().input)
            self.plant.advance(self.inputs[-1])
            self.states.append(self.plant.state)
        triggering.skip_to(self.plant.step)


def record(path, script, background):
    """Play a script of targets and method names, with a trigger first and at each `|`."""
    live = LiveRun(background)
    for word in ("|", *script, "|", "|"):
        if isinstance(word, dict):
            live.ask_for(word)
        else:
            getattr(live, "trigger" if word == "|" else word)()
    decisions = [replace(trigger.decision, step=trigger.step) for trigger in live.triggers]
    states, inputs = np.array(live.states), np.array(live.inputs)
    run = Run(live.problem, states, inputs, Triggers.of(live.problem, decisions))
    write_bag(run, path, live.triggers)
    live.controller.may_return.release()
    return read_bag(path)


def assert_replays_exactly(recording, final_position):
    recorded = recording.run.triggers
    assert recording.run.setpoints()[0][-1, 0] == final_position
    replayed = replay(recording.run, recording.cues).triggers
    np.testing.assert_array_equal(replayed.target, recorded.target)
    np.testing.assert_array_equal(replayed.inputs.rows, recorded.inputs.rows)


IN_LOCKSTEP = {
    "a reset keeps the target": ([NEAR, "|", "reset"], 0.2),
    "a reset on the way to a far target": ([FAR, "|", "|", "reset", "|", "reset"], 0.7),
    "a refused target and a reset": ([NEAR, "|", BEYOND, "reset"], 0.2),
    "a new target and a reset at once": ([FAR, "|", "|", "|", OTHER, "reset"], -0.4),
    "a restart forgets the target": ([NEAR, "|", "restart", "|", "reset"], 0.0),
}


@pytest.mark.parametrize(("script", "position"), IN_LOCKSTEP.values(), ids=IN_LOCKSTEP)
def test_searches_made_at_the_trigger(tmp_path, script, position):
    assert_replays_exactly(record(tmp_path / "bag", script, background=False), position)


AT_FAR = [FAR, "end_search", "|", "|", "|"]
IN_REAL_TIME = {
    "a search that lasts two triggers": ([FAR, "|", "|", "end_search", "|", "reset"], 0.7),
    "a reset during a search": ([*AT_FAR, OTHER, "|", "reset", "|", "end_search"], -0.4),
    "a reset as a search begins": ([*AT_FAR, OTHER, "reset", "|", "end_search"], -0.4),
    "a reset as a search ends": ([*AT_FAR, OTHER, "|", "end_search", "reset"], -0.4),
    "a whole search before a reset": ([*AT_FAR, OTHER, "end_search", "reset"], -0.4),
    "a search that never ends": ([*AT_FAR, OTHER, "|", "reset"], 0.7),
    "the same target again": ([*AT_FAR, FAR, "reset", "|", "end_search"], 0.7),
    "a refusal that comes late": ([*AT_FAR, BEYOND, "reset", "|", "end_search", "reset"], 0.7),
    "two searches between triggers": ([BEYOND, "end_search", NEAR, "end_search"], 0.2),
    "a restart during a search": ([NEAR, "|", "restart", "|", OTHER, "end_search"], -0.4),
}


@pytest.mark.parametrize(("script", "position"), IN_REAL_TIME.values(), ids=IN_REAL_TIME)
def test_searches_made_on_another_thread(tmp_path, script, position):
    assert_replays_exactly(record(tmp_path / "bag", script, background=True), position)


def test_other_settings_keep_the_target_over_a_reset_too(tmp_path):
    recording = record(tmp_path / "bag", [NEAR, "|", "reset"], background=False)
    problem = load_problem("cart", ["controller.trigger_slack=0"])
    assert what_if(recording.run, recording.cues, problem).triggers.target[-1, 0] == 0.2
