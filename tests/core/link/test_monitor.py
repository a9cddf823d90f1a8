from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from stampc_core import Status, parse_problem
from stampc_core.link.monitor import FALLBACKS, NO_PROGRESS, Monitor
from support.loops import shipped, simulate
from support.problems import CRUISER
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
WHEELS = """
format: 2
name: wheels
period: 0.1
states: {x: {min: -2, max: 2}, y: {min: -2, max: 2}, heading: {angle: true}}
inputs: {speed: {min: 0, max: 1}, turn_rate: {min: -2, max: 2}}
derivative: {x: speed * cos(heading), y: speed * sin(heading), heading: turn_rate}
substeps: 1
cost: {Q: [10, 10, 0], R: [1, 1]}
controller: {horizon: 10}
"""
VOLUME = ("definitions={volume: lower + upper}", "cost={Q: [0, 0], R: [1], outputs: {volume: 1}}")


def watch(problem, states, statuses=(), reference=None, moving_until=0):
    """Return the concerns after each step, and the events."""
    monitor, found = Monitor(problem), []
    ordinary = ScriptedController(problem).step(None, None, None, None)
    ordinary = replace(ordinary, committed=np.empty((0, len(problem.inputs))))
    for step, state in enumerate(states):
        decision = replace(
            ordinary,
            state=np.array(state, dtype=float),
            status=statuses[step] if statuses else Status.OPTIMAL,
            tube=np.zeros((0, len(state), 2)),
            parameter_bounds=np.zeros((len(problem.parameters), 2)),
        )
        trigger = {"step": step, "reset": False, "decision": decision, "target": problem.setpoint}
        guidance = {"reference": reference or {}, "is_moving": step < moving_until}
        monitor.observe(SimpleNamespace(**trigger, **guidance))
        found.append(monitor.concerns)
    return found, monitor.events


def concerns(positions, statuses=()):
    """Return the concerns after each step of a cart whose target is the origin."""
    return watch(cart(), [[position, 0] for position in positions], statuses)[0]


def stalls(states, *overrides, text=TANKS, **guidance):
    return [event.step for event in watch(parse_problem(text, overrides), states, **guidance)[1]]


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


def test_a_dead_zone_does_not_excuse_every_error():
    text = (Path(__file__).parents[2] / "support/models/thruster.yaml").read_text()
    assert stalls([[0.2, 0]] * 60, text=text) and not stalls([[0.01, 0]] * 60, text=text)


def test_there_is_no_stall_until_a_reference_has_ended():
    assert stalls([[0.5, 1]] * 100, reference={"lower": 1.5}, moving_until=60) == [85]


def test_the_end_of_a_reference_is_watched_in_place_of_the_target():
    assert not stalls([[0.5, 1]] * 60, reference={"lower": 0.5})
    assert not stalls([[0.5, 0.7]] * 60, reference={"upper": 0.7})
    (event,) = watch(parse_problem(TANKS), [[1, 1]] * 60, reference={"lower": 3})[1]
    assert "(lower = 1)" in event.message and "end of the reference (lower = 3)" in event.message


def test_an_output_is_watched_and_the_states_behind_it_are_not():
    assert not stalls([[0.5, 1.5]] * 60, *VOLUME)
    assert stalls([[1, 0.5]] * 60, *VOLUME) == [25]
    assert not stalls([[1, 0.5]] * 60, *VOLUME, reference={"volume": 1.5})
    (event,) = watch(parse_problem(TANKS, VOLUME), [[1, 1]] * 60, reference={"volume": 5})[1]
    assert "(volume = 2)" in event.message and "(volume = 5)" in event.message


@pytest.mark.parametrize("room", [2, 200])
@pytest.mark.parametrize("heading", [0, np.pi / 2, 2.0])
def test_a_wheeled_robot_may_rest_a_little_to_the_side_and_face_any_way(room, heading):
    limits = [f"states.{axis}={{min: -{room}, max: {room}}}" for axis in "xy"]
    for axis in np.eye(3)[:2]:
        near, far = (error * axis + [0, 0, heading] for error in (0.008, 0.1))
        assert not stalls([near] * 40, *limits, text=WHEELS)
        assert stalls([far] * 40, *limits, text=WHEELS) == [25]


def test_a_heading_that_has_a_weight_counts_in_any_turn():
    def stalled(heading, *overrides):
        states = [[0, 0, heading]] * 60
        return bool(stalls(states, *overrides, text=WHEELS, reference={"heading": 1.0}))

    assert stalled(0, "cost.Q=[10, 10, 1]") and not stalled(0)
    assert not stalled(1 - 4 * np.pi, "cost.Q=[10, 10, 1]")


def test_going_on_is_neither_a_stall_nor_progress_for_a_cruising_state():
    assert parse_problem(CRUISER).cruising == (0,)
    assert not stalls([[k, 10] for k in range(100)], text=CRUISER)
    assert stalls([[50 * k, 5] for k in range(100)], text=CRUISER) == [25]


@pytest.mark.parametrize("name", ["cart", "bump", "hoist", "pendulum"])
def test_a_disturbed_run_that_does_its_job_raises_nothing(name):
    run = simulate(shipped(name, "simulation.steps=150"))
    assert run.steps == 150 and NO_PROGRESS not in [event.kind for event in run.events]
