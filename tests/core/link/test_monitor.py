from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from stampc_core import Status, parse_problem
from stampc_core.link.monitor import FALLBACKS, NO_PROGRESS, Monitor
from support.loops import shipped, simulate
from support.scripted import ScriptedController, cart

TANKS = """
format: 2
name: tanks
period: 1
states:
  lower: {min: 0, max: 2, target: 1}
  upper: {min: 0, max: 2, target: free}
inputs: {flow: {min: 0, max: 2}}
next: {lower: lower + 0.1 * (upper - lower), upper: upper + 0.1 * (flow - upper)}
cost: {Q: [1, 1], R: [1]}
controller: {horizon: 5}
"""


def watch(problem, states, statuses=()):
    """Return the concerns after each step, and the events."""
    monitor, found = Monitor(problem), []
    ordinary = ScriptedController(problem).step(None, None, None, None)
    for step, state in enumerate(states):
        decision = replace(
            ordinary,
            state=np.array(state, dtype=float),
            status=statuses[step] if statuses else Status.OPTIMAL,
            parameter_bounds=np.zeros((len(problem.parameters), 2)),
        )
        trigger = {"step": step, "reset": False, "decision": decision, "target": problem.setpoint}
        monitor.observe(SimpleNamespace(**trigger, reference={}, is_moving=False))
        found.append(monitor.concerns)
    return found, monitor.events


def concerns(positions, statuses=()):
    """Return the concerns after each step of a cart whose target is the origin."""
    return watch(cart(), [[position, 0] for position in positions], statuses)[0]


def stalls(states, *overrides):
    return [event.step for event in watch(parse_problem(TANKS, overrides), states)[1]]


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


def test_a_stall_is_one_event_until_the_plant_has_arrived():
    levels = [0.5] * 40 + [0.6] * 40 + [1.0] + [0.5] * 40
    assert stalls([[level, 1] for level in levels]) == [25, 106]


def test_a_plant_that_circles_far_from_its_target_has_stalled():
    assert stalls([[0.5 + 0.1 * np.sin(k), 1 + 0.1 * np.cos(k)] for k in range(100)])


def test_a_slow_approach_is_none():
    assert not any(concerns(np.linspace(1.9, 0, 1000)))


def test_nor_is_a_long_way_round():
    assert not any(concerns([*np.linspace(0.5, 1.9, 200), *np.linspace(1.9, 0, 200)]))


def test_a_slow_plant_is_given_its_own_time():
    levels = [[1 - 0.5 * np.exp(-k / 5000), 1] for k in range(400)]
    assert stalls(levels)
    assert not stalls(levels, "next.lower=lower + 0.001 * (upper - lower)")


def test_a_free_state_may_rest_anywhere():
    assert not stalls([[1, 0.2]] * 60)


def test_an_error_that_the_disturbances_explain_is_none():
    leak = (
        "disturbances={leak: {min: -0.1, max: 0.1}}",
        "next.lower=0.9 * lower + 0.1 * (upper - leak)",
    )
    assert stalls([[0.9, 1]] * 60) and not stalls([[0.9, 1]] * 60, *leak)
    assert stalls([[0.5, 1]] * 60, *leak)


@pytest.mark.parametrize(
    "limit",
    ["states.lower.max=1.0005", "inputs.flow.max=1.0005", "constraints={rim: lower <= 1.0005}"],
)
def test_a_plant_may_keep_a_little_away_from_a_target_at_a_limit(limit):
    assert stalls([[0.996, 1]] * 60) and not stalls([[0.996, 1]] * 60, limit)
    assert stalls([[0.8, 1]] * 60, limit)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("level", "steps"), [(0.999, []), (0.99, [25])])
def test_units_do_not_matter(unit, level, steps):
    rescaled = (
        f"states.lower={{min: 0, max: {2 * unit:.6f}, target: {unit:.6f}}}",
        f"next.lower=lower + 0.1 * ({unit} * upper - lower)",
        f"cost.Q=[{unit**-2:.12f}, 1]",
    )
    assert stalls([[level * unit, 1]] * 60, *rescaled) == steps


@pytest.mark.parametrize("name", ["cart", "bump", "hoist", "pendulum"])
def test_a_disturbed_run_that_does_its_job_raises_nothing(name):
    run = simulate(shipped(name, "simulation.steps=150"))
    assert run.steps == 150 and NO_PROGRESS not in [event.kind for event in run.events]
