"""Runs with resets and restarts, made by the objects that a live controller is made of."""

from dataclasses import replace

import numpy as np

from stampc_core import Controller
from stampc_core.link.playback import Playback
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.triggering import Triggering
from stampc_core.references import Changes
from stampc_core.runs import Run, Triggers
from stampc_core.simulation.plant import SimulatedPlant
from stampc_ros.bags import write_bag


class LiveRun:
    """A plant, an actuator and a controller process. Each method is something that happens."""

    def __init__(self, problem):
        self.problem, self.events = problem, []
        self.plant = SimulatedPlant(self.problem)
        self.playback = Playback(self.problem, self.problem.setpoint.input)
        self.playback.play_until(0)
        self.states, self.inputs, self.triggers = [self.plant.state], [], []
        self.restart()

    def restart(self):
        self.controller = Controller(self.problem)
        self.retargeting = Retargeting(self.controller)
        self.triggering = Triggering(
            self.problem, self.controller, self.retargeting, self.plant.step
        )

    def reset(self):
        self.triggering.restart(self.plant.step)

    def ask_for(self, target):
        self.retargeting.want(target)
        self.retargeting.poll(self.plant.step)

    def order(self, changes):
        self.retargeting.order(changes)

    def withhold(self):
        self.retargeting.permit = lambda _: False

    def permit(self):
        self.retargeting.permit = lambda _: True

    def trigger(self):
        triggering = self.triggering
        report = self.playback.report(triggering.due, triggering.steps_to_report)
        trigger = triggering.trigger(self.plant.measure(), report)
        assert trigger.decision.certified and self.playback.offer(trigger.plan) is None
        self.triggers.append(trigger)
        self.events += self.retargeting.events
        self.retargeting.events.clear()
        for _ in range(trigger.decision.interval):
            self.inputs.append(self.playback.settle().input)
            self.plant.advance(self.inputs[-1])
            self.states.append(self.plant.state)
        triggering.skip_to(self.plant.step)

    def write(self, path):
        decisions = [replace(trigger.decision, step=trigger.step) for trigger in self.triggers]
        states, inputs = np.array(self.states), np.array(self.inputs)
        triggers = Triggers.of(self.problem, decisions)
        run = Run(self.problem, states, inputs, triggers, events=tuple(self.events))
        write_bag(run, path, self.triggers)


def play(problem, script):
    """Play a script of targets, changes and method names, with a trigger first and at each `|`."""
    live = LiveRun(problem)
    for word in ("|", *script, "|", "|"):
        if isinstance(word, dict):
            live.ask_for(word)
        elif isinstance(word, Changes):
            live.order(word)
        else:
            getattr(live, "trigger" if word == "|" else word)()
    return live
