"""The model check on a sled whose readings and inputs come between the steps.

Under a constant force it moves on a parabola, so these runs use none of our integrators.
"""

import dataclasses

import numpy as np
import pytest

from stampc_core.analysis.validation import check_model
from stampc_core.events import Event
from stampc_core.runs import Run, Triggers
from stampc_core.runs.cues import Cues
from stampc_core.runs.triggers import Ragged
from support.recordings import LinearLaw
from support.sleds import sled

PERIOD = 0.1
LATENCY, OFFSET = "controller.latency=0.02", "controller.sample_offset=0.01"
WITH_SPEED = "states.velocity={noise: 0.00001}"


def recorded(*overrides, steps=24, age=0.0, offset=0.0, latency=0.0, push=0.01, speed=0.05, seed=0):
    """Return a robot's run with a trigger at every other step, its cues, and the true states.

    `age`, `offset`, `latency` and `push` are the most that each may be.
    """
    problem, random = sled(*overrides), np.random.default_rng(seed)
    forces = np.append(0, random.uniform(-2, 2, steps + 1))  # from the step before the run
    starts = PERIOD * np.arange(steps + 1) + latency * random.random(steps + 1)
    halves = PERIOD / 2 * np.arange(2 * steps + 2)
    pushes = np.append(0, push * np.sign(np.sin(halves + 0.1)))
    begins, changes = np.append(starts, halves), np.append(np.diff(forces), np.diff(pushes))

    def at(time):
        spans = (time - begins).clip(0)
        return np.array([speed * time + changes @ spans**2 / 2, speed + changes @ spans])

    sampled = np.arange(0, steps + 1, 2)
    ages = age * random.uniform(-0.2, 1, (len(sampled), 2))
    times = PERIOD * sampled[:, None] - ages + offset * random.uniform(-1, 1, ages.shape)
    states = np.full((steps + 1, 2), np.nan)
    states[sampled] = [[at(first)[0], at(second)[1]] for first, second in times]
    if not problem.states[1].measured:
        states[sampled, 1], ages[:, 1] = 0.3, 0  # the controller's estimate is no evidence
    law, none = LinearLaw(problem), np.empty((0, 1))
    decisions = (dataclasses.replace(law.step(states[k], none, none), step=k) for k in sampled)
    run = Run(problem, states, forces[1:-1, None], Triggers.of(problem, decisions), truth=False)
    applied = Ragged(forces[:-1, None], np.append(0, sampled + 1))
    never = np.zeros(len(sampled), dtype=bool)
    cues = Cues(applied, sampled, never, never, {}, ages if age else None)
    return run, cues, np.array([at(PERIOD * step) for step in range(steps + 1)])


def check(*overrides, **plant):
    return check_model(*recorded(*overrides, **plant)[:2])


@pytest.mark.parametrize("sensor", [[], [WITH_SPEED]])
def test_ages_offsets_and_latency_within_their_bounds_are_explained(sensor):
    assert check(*sensor, LATENCY, OFFSET, age=0.099, offset=0.01, latency=0.02).explained


@pytest.mark.parametrize("age", [0, 0.09])
def test_an_encoder_alone_shows_an_understated_disturbance(age):
    assert check(age=age).explained
    found = check(age=age, push=0.03)
    assert found.explained is False and 2 < found.scale <= 3


def test_readings_without_their_ages_are_not_explained_and_the_verdict_says_what_it_assumed():
    run, cues, _ = recorded(age=0.09)
    found = check_model(run, dataclasses.replace(cues, ages=None))
    assert found.explained is False and "No ages were recorded" in str(found)


def test_a_trigger_that_lacks_its_ages_is_no_evidence():
    run, cues, _ = recorded(age=0.09)
    cues.ages[5] = np.nan
    assert check_model(run, cues).explained


@pytest.mark.parametrize(
    ("key", "plant"),
    [
        ("sample_offset", {"offset": 0.05}),
        ("latency", {"latency": 0.09}),
        ("initial", {"speed": 1}),
    ],
)
def test_timing_or_a_start_beyond_its_bound_is_not_explained(key, plant):
    found = check(LATENCY, "controller.sample_offset=0.001", **plant)
    assert found.explained is False and key in str(found)


def test_initial_does_not_bind_a_recording_begun_in_mid_run():
    run, cues, _ = recorded(speed=1)
    assert check_model(run, dataclasses.replace(cues, count=cues.count + 50)).explained


@pytest.mark.parametrize(("latency", "explained"), [(0.02, True), (0.04, False)])
def test_true_states_test_the_latency(latency, explained):
    run, cues, true = recorded(LATENCY, latency=latency)
    found = check_model(dataclasses.replace(run, states=true, truth=True), cues)
    assert found.explained is explained
    assert ("do not test noise or initial" in str(found)) is explained


def test_a_stop_input_that_went_out_after_the_grace_is_no_evidence():
    run, cues, _ = recorded()
    run.inputs[9] += 1  # the plan's last input stayed on for a part of the step
    assert check_model(run, cues).explained is False
    expired = dataclasses.replace(run, events=(Event(9, "plan expired", ""),))
    assert check_model(expired, cues).explained
