"""Endings at rest, played on a plant in NumPy for long after they were proved."""

import functools
import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from stampc_core import load_problem
from stampc_core.prediction.policy import LinearLaw, Policy
from stampc_core.problem.problem import Setpoint
from stampc_core.problem.rest import resting_ending
from stampc_core.sets.polytope import Polytope
from stampc_core.verification import enclosures as module
from stampc_core.verification.gate import CertifiedPlan, Rejection, verify
from support.interpreted import tail_claim
from support.movers import ROVER, rover

POST = "constraints={post: (x - 1)^2 + (y - 1)^2 >= 0.04}"


def enclosed(problem, ending):
    with mock.patch.object(module, "compiled_together", lambda groups, *_: groups):
        return module.Enclosures(problem, ending=ending)


@functools.cache
def built(*overrides):
    problem = load_problem(ROVER, [POST, *overrides])
    return problem, enclosed(problem, resting_ending(problem, lambda _: True))


def proved(lower, upper, gain, *overrides, steady=(0, 0)):
    problem, enclosures = built(*overrides)
    law = LinearLaw(Setpoint(np.zeros(4), np.array(steady, float)), np.array(gain, float))
    claim = tail_claim(problem, enclosures, Policy.of_law(law), np.zeros(4))
    return verify(replace(claim, start=Polytope.box(np.array(lower), np.array(upper))))


def braking(push, turn=0):
    return [[0, 0, 0, -push], [0, 0, 0, turn]]


@pytest.mark.parametrize(("push", "turn"), [(0.5, 0), (3, 0), (3, 5), (12, 0)])
def test_the_bounds_hold_every_step_of_braking_and_are_not_far_off(push, turn):
    lower, upper = [0.3, 0.4, 0.6, 0.05], [0.35, 0.45, 0.9, 0.1]
    plan = proved(lower, upper, braking(push, turn), "states.speed.min=-1")
    assert isinstance(plan, CertifiedPlan)
    rows = []
    for *state, grip in itertools.product(*zip(lower, upper, strict=True), (0.95, 1.05)):
        state = np.array(state)
        for k in range(400):
            applied = np.array(braking(push, turn)) @ state
            rows.append([*applied, 0.04 - ((state[:2] - 1) ** 2).sum(), *state])
            state = rover(state, applied, k, grip)
    least, most = plan.rows[-1].T
    assert (least <= np.min(rows, axis=0)).all() and (np.max(rows, axis=0) <= most).all()
    assert most[3] - 0.35 < 6 * (np.max(rows, axis=0)[3] - 0.35)


def test_a_speed_that_may_not_reverse_needs_a_law_that_does_not_overshoot():
    box = [0, 0, 0, 0.0], [0, 0, 0, 0.1]
    assert isinstance(proved(*box, braking(3)), CertifiedPlan)
    assert isinstance(proved(*box, braking(9.8)), Rejection)  # with most grip it would


@pytest.mark.parametrize(
    ("start", "gain", "steady"),
    [
        ([1.98, 0, 0, 0.1], braking(3), (0, 0)),
        ([0.79, 1, 0, 0.1], braking(3), (0, 0)),
        ([0, 0, 0, 0.1], braking(0), (0, 0)),
        ([0, 0, 0, 0.01], braking(19.5), (0, 0)),
        ([0, 0, 0, 0.1], braking(3), (1e-12, 0)),
        ([0.1, 0, 0, 0.1], [[1e-9, 0, 0, -3], [0] * 4], (0, 0)),
    ],
    ids=["a wall", "the post", "coasting", "unstable at most grip", "creeping", "fed back"],
)
def test_what_would_not_stay_within_its_limits_is_rejected(start, gain, steady):
    result = proved(start, start, gain, "states.speed.min=-1", steady=steady)
    assert isinstance(result, Rejection)


def test_the_prover_does_not_take_the_ending_on_trust():
    problem, enclosures = built()
    windy = load_problem(ROVER, ["next.y=y + period * speed * sin(heading) + 1e-9 * (grip - 1)"])
    with pytest.raises(ValueError, match="does not show that it stays at rest"):
        enclosed(windy, enclosures.ending)
    unbounded = replace(enclosures.ending, parked=np.array([True, True, False, False]))
    with pytest.raises(ValueError, match="would get no bound"):
        enclosed(problem, unbounded)
