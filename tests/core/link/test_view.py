"""What the live view shows, against what the plant then did."""

import functools

import numpy as np
import pytest

from stampc_core import Controller, parse_problem
from stampc_core.link.goals import GoalOutcome
from stampc_core.link.view import Axis, NamedSignals, PlanView, named_axes
from support.goal_loop import GoalLoop
from support.loops import shipped

BOOM = """
format: 2
name: boom
period: 0.1
states: {angle: {min: -2, max: 2}}
inputs: {rate: {min: -1, max: 1}}
parameters: {gain: {min: 0.9, max: 1.1, rate: 0}}
definitions: {tip_x: cos(angle), tip_y: sin(angle)}
next: {angle: angle + 0.1 * gain * rate}
cost: {Q: [0], R: [0.1], outputs: {tip_x: 1, tip_y: 1}}
controller: {horizon: 8, max_interval: 3}
simulation: {steps: 1, initial_state: [0.5], parameters: {gain: 1.08}}
"""


@functools.cache
def boom():
    return Controller(parse_problem(BOOM))


def first_plan(controller, axes):
    """Return the first plan's boxes, and the states while it was played."""
    controller.reset()
    loop = GoalLoop(controller).run(1)
    (trigger,) = loop.triggers
    boxes = PlanView(controller.problem, axes).boxes(trigger, controller.planned_tube())
    return boxes, np.array(loop.run(trigger.decision.interval - 1).states)


def holds(boxes, points):
    boxes = boxes[: len(points)]
    return ((boxes[..., 0] <= points + 1e-12) & (points - 1e-12 <= boxes[..., 1])).all()


def test_the_boxes_hold_the_robot_step_by_step_in_the_odometrys_units():
    axes = {"z": Axis(0, zero=10, scale=-2), "x": Axis(1)}
    boxes, states = first_plan(shipped("circuit"), axes)
    assert len(boxes) > 20 and np.diff(boxes[: len(states)]).max() < 0.1
    assert holds(boxes, np.column_stack([states[:, 1], 0 * states[:, 0], 10 - states[:, 0] / 2]))


def test_the_boxes_hold_a_tip_that_is_an_output():
    boxes, angles = first_plan(boom(), named_axes(boom().problem))
    assert len(boxes) > 8 and np.diff(boxes).max() < 0.1
    assert holds(boxes, np.hstack([np.cos(angles), np.sin(angles), 0 * angles]))


def test_nothing_is_drawn_beyond_the_proof():
    loop = GoalLoop(shipped("circuit")).run(1)
    view = PlanView(loop.controller.problem, named_axes(loop.controller.problem))
    tube = loop.controller.planned_tube().copy()
    tube[3, 0] = -np.inf, np.inf
    assert len(view.boxes(loop.triggers[0], tube)) == 4
    assert len(view.boxes(loop.triggers[0], tube[:0])) == 0


def test_the_signals_have_the_problems_names():
    boom().reset()
    loop, signals = GoalLoop(boom()), NamedSignals(boom().problem)
    loop.submit(["tip_y"], [0, 1], [0.6, 0.8])
    (trigger,) = loop.run(1).triggers
    values = {"angle": 0.5, "tip_x": np.cos(0.5), "tip_y": np.sin(0.5)}
    wanted = {"angle": 0, "tip_x": 1, "tip_y": 0.6}
    assert signals.at_sample(trigger) == pytest.approx(
        {
            "state/angle": 0.5,
            **{f"output/{name}": values[name] for name in ("tip_x", "tip_y")},
            **{f"reference/{name}": wanted[name] for name in values},
            **{f"error/{name}": values[name] - wanted[name] for name in values},
            "parameter/gain/min": 0.9,
            "parameter/gain/max": 1.1,
            "interval": trigger.decision.interval,
        }
    )
    rates = np.diff(np.ravel(loop.run(trigger.decision.interval - 1).states)) / 0.108
    assert signals.planned(trigger) == [
        (step, {"input/rate": pytest.approx(rate)}) for step, rate in enumerate(rates)
    ]


def test_a_goal_for_outputs_is_a_reference():
    boom().reset()
    loop = GoalLoop(boom())
    assert "with times: [0]" in loop.result(loop.target(tip_x=0.6)).message
    assert loop.result(loop.submit(["tip_x", "tip_y"], [0], [0.6, 0.8])).outcome is (
        GoalOutcome.ARRIVED
    )
    assert loop.plant.state[0] == pytest.approx(np.arctan2(0.8, 0.6), abs=0.01)
    assert loop.result(loop.submit(["tip_x", "tip_y"], [0], [2, 0])).outcome is GoalOutcome.STALLED
