from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from stampc_core import Controller, Status, load_problem
from stampc_core.link.monitor import FALLBACKS, NO_PROGRESS, Monitor
from stampc_core.simulation import offline
from support.scripted import ScriptedController, cart


def concerns(positions, statuses=(), waypoint=0.0):
    """Return the concerns after each step of a cart whose target is the origin."""
    problem = cart()
    monitor, found = Monitor(problem, problem.terminal), []
    ordinary = ScriptedController(problem).step(None, None, None, None)
    for step, position in enumerate(positions):
        decision = replace(
            ordinary,
            state=np.array([position, 0.0]),
            status=statuses[step] if statuses else Status.OPTIMAL,
            target=np.array([waypoint, 0.0]),
            tube=np.zeros((2, 2, 2)),
        )
        trigger = {"step": step, "reset": False, "decision": decision, "target": problem.setpoint}
        monitor.observe(SimpleNamespace(**trigger))
        found.append(monitor.concerns)
    return found


def test_fallbacks_are_a_concern_from_the_fifth_until_few_are_left():
    statuses = [Status.FALLBACK] * 5 + [Status.OPTIMAL] * 10
    found = concerns([0] * 15, statuses)
    assert [FALLBACKS in each for each in found] == [False] * 4 + [True] * 9 + [False] * 2
    assert "5 of the last 5 triggers" in found[4][FALLBACKS]


def test_an_occasional_fallback_is_none():
    assert not any(concerns([0] * 40, [Status.FALLBACK, *[Status.OPTIMAL] * 3] * 10))


def test_a_plant_that_stays_away_is_a_concern_until_it_comes_nearer():
    found = concerns([1.0] * 30 + [0.9])
    assert [NO_PROGRESS in each for each in found] == [False] * 25 + [True] * 5 + [False]
    assert "position = 1" in found[29][NO_PROGRESS] and "29 steps" in found[29][NO_PROGRESS]


def test_so_is_one_that_stays_at_a_waypoint_close_to_the_target():
    assert not any(concerns([0.05] * 30))
    assert "only as far as (position = 0.05" in concerns([0.05] * 30, (), 0.05)[-1][NO_PROGRESS]


def test_a_slow_approach_is_none():
    assert not any(concerns(np.linspace(1.9, 0, 1000)))


@pytest.mark.parametrize("name", ["cart", "bump", "hoist", "pendulum"])
def test_a_disturbed_run_that_does_its_job_raises_nothing(name):
    controller = Controller(load_problem(name, overrides=["simulation.steps=150"]))
    run = offline.simulate(controller).run
    monitor, targets = Monitor(run.problem, controller.terminal), run.setpoints()[0]
    for decision in run.triggers:
        target = SimpleNamespace(state=targets[decision.step])
        monitor.observe(
            SimpleNamespace(step=decision.step, reset=False, decision=decision, target=target)
        )
        assert not monitor.concerns
