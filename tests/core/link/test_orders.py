"""References, stops and online values on their way to a trigger, and in the record of a run."""

from dataclasses import replace

import numpy as np
import pytest

from stampc_core.link.playback import ActuatorReport
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.triggering import Triggering
from stampc_core.problem.tracking import checked_trajectory
from stampc_core.references import Changes
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.plant import SimulatedPlant
from support.loops import shipped, simulate
from support.movers import PUCK

RAMP = "reference={x: 0.1 * t}"


def points(times, **values):
    return Changes(checked_trajectory(shipped(PUCK).problem, times, values))


def run_with(changes, *overrides, steps=20, targets=()):
    controller = shipped(PUCK, "simulation.initial_state=[0, 0, 0, 0]", *overrides)
    plant = SimulatedPlant(controller.problem)
    return close_loop(
        controller.problem, controller, plant, steps, changes=changes, targets=targets
    ).run


@pytest.mark.parametrize(
    "change",
    [
        lambda: points([0, 9], x=[0, 1]),
        lambda: Changes(stop=True),
        lambda: Changes(online={"radius": 0.2}),
    ],
    ids=["reference", "stop", "online"],
)
def test_a_change_causes_a_trigger_at_its_own_step(change):
    assert 6 not in run_with([]).triggers.step
    run = run_with([(6, change())])
    assert run.triggers.step[:3].tolist() == [0, 4, 6] and run.intervals[1] == 2


def test_repeating_what_is_in_force_costs_no_samples():
    goal, radius = points([0], x=[0.01]), Changes(online={"radius": 0.3})
    run = run_with([(k, each) for k in range(20) for each in (goal, radius)])
    assert run.triggers.step.tolist() == [0, 4, 8, 12, 16]


def test_a_run_is_costed_against_the_reference_that_was_in_force():
    run = run_with([(5, points([0, 1], y=[0, 1]))], RAMP, targets=[(12, {"y": -0.5})])
    wanted = np.zeros((21, 4))
    wanted[:5, 0], wanted[5:12, 1], wanted[12:, 1] = 0.01 * np.arange(5), 0.1 * np.arange(7), -0.5
    assert run.wanted() == pytest.approx(wanted)
    errors = (run.states - wanted)[:-1]
    assert run.cost == pytest.approx(
        (errors**2 @ [10, 10, 0.1, 0.1]).sum() + 0.1 * (run.inputs**2).sum()
    )


def test_limits_are_judged_by_the_online_values_of_their_step():
    overrides = "online.post=[-2, 0.5]", "simulation.online={30: {post: [-2, 0]}}"
    run = simulate(shipped(PUCK, *overrides))
    assert run.failure is None and run.online[29:31, 1].tolist() == [0.5, 0]
    early = replace(run, changes=((0, run.changes[0][1]),))
    assert "the constraint post is broken" in early.failure


class Link:
    """A controller whose samples come whenever a test says."""

    def __init__(self, *overrides):
        self.controller = shipped(PUCK, *overrides)
        self.retargeting = Retargeting(self.controller)
        self.triggering = Triggering(
            self.controller.problem, self.controller, self.retargeting, 100
        )

    def afresh(self, step):
        self.triggering.restart(step)
        report = ActuatorReport(step, 0, False, np.zeros((1, 2)), np.zeros((0, 2)))
        return self.triggering.trigger(np.zeros(4), report)


def test_a_reset_does_not_start_the_file_s_reference_again():
    link = Link(RAMP)
    assert link.afresh(100).reference == {"x": 0}
    assert link.afresh(150).reference == pytest.approx({"x": 0.5})
    assert link.afresh(20).reference == pytest.approx({"x": 0.5})  # the clock went back


def test_nor_points_and_it_keeps_the_online_values():
    link = Link(RAMP)
    link.retargeting.order(points([0, 10], y=[0, 1]), origin=90)
    link.retargeting.order(Changes(online={"radius": 0.1}))
    assert link.afresh(100).reference == pytest.approx({"y": 0.1})
    assert link.afresh(150).reference == pytest.approx({"y": 0.6})
    assert link.controller.online["radius"] == 0.1
    for step in (200, 210):
        trigger = link.afresh(step)
        assert not trigger.reference and trigger.target.state[:2].tolist() == [0, 1]


def test_nor_one_that_a_target_has_ended():
    link = Link(RAMP)
    link.afresh(100)
    for step, target in ((110, {"x": 1}), (120, {"y": 1}), (130, {})):
        link.retargeting.want(target)
        assert not link.afresh(step).reference
    assert link.controller.target.state[:2].tolist() == [1, 1]
