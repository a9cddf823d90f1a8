"""One plan, resumed at any step, on a plant in NumPy with noise, a delay and a rate limit."""

import functools

import numpy as np
import pytest

from stampc_core.control.fallback import Fallback
from stampc_core.control.history import History
from stampc_core.prediction.policy import LinearLaw, Policy
from stampc_core.problem.problem import Setpoint
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.gate import CertifiedPlan, Rejection, verify
from support.interpreted import interpreted, tail_claim
from support.problems import scalar

RATE, NOISE, START = 0.15, 0.004, 0.3
GAINS = [Polytope.box(np.array([0.45]), np.array([0.55]))] * 12


@functools.cache
def plant(delay):
    problem = scalar(
        "x + 0.05 * sin(x) + v * u + d",
        states={"x": {"min": -1, "max": 1, "noise": NOISE}},
        inputs={"u": {"min": -1, "max": 1, "rate": RATE}},
        parameters={"v": {"min": 0.45, "max": 0.55, "rate": 0}},
        disturbances={"d": {"min": -0.003, "max": 0.003}},
        controller={"horizon": 6, "max_interval": 4, "delay_steps": delay},
    )
    return problem, interpreted(problem)


def verified(delay, sample, unseen=(-0.1, -0.15, -0.15, -0.12)):
    """Play these inputs unseen, and then feed back the state that the delay leads to."""
    gain = np.array([[-0.6, *([-0.3] * delay or [0])]])
    law, stages = LinearLaw(Setpoint(np.zeros(gain.size), np.zeros(1)), gain), 10
    offsets = np.pad(unseen, (0, stages - len(unseen)))[:, None]
    policy = Policy(np.zeros((stages, gain.size)), offsets, np.tile(gain, (stages, 1, 1)), 4, law)
    return verify(tail_claim(*plant(delay), policy, sample.augmented_state))


def started(delay):
    history, fallback = History(plant(delay)[0]), Fallback()
    sample = history.read([START], None, None)
    plan = verified(delay, sample)
    fallback.remember(plan, sample, plan.inputs(0, sample.augmented_state))
    return history, fallback, sample, plan.inputs(0, sample.augmented_state)


@pytest.mark.parametrize("delay", [0, 1, 2])
@pytest.mark.parametrize("interval", [1, 3, 4])
@pytest.mark.parametrize(("gain", "period"), [(0.45, 1000), (0.55, 1), (0.55, 7)])
def test_a_plan_that_is_resumed_at_any_step_keeps_every_limit(delay, interval, gain, period):
    history, fallback, sample, due = started(delay)
    x, queue, last, tube = START + NOISE, [0.0] * delay, 0.0, None
    while sample.step < 50:
        history.record(sample, due, interval, tube)
        for step, (u,) in enumerate(due[:interval]):
            sign = (-1) ** ((sample.step + step) // period)
            assert abs(u - last) <= RATE and abs(u) <= 1
            queue, last = [*queue, u], u
            x += 0.05 * np.sin(x) + gain * queue.pop(0) + 0.003 * sign
            assert abs(x) <= 1 and (
                tube is None or tube[step + 1, 0, 0] <= x <= tube[step + 1, 0, 1]
            )
        sample = history.read([x + sign * NOISE * (-1) ** (sample.step > 20)], None, None)
        fallback.update(sample)
        resumed = fallback.resume(sample, np.empty(0))
        plan, stage, due, interval = resumed.plan, resumed.stage, resumed.inputs, 1
        assert stage == sample.step
        tube = plan.tube(stage, sample.state, np.concatenate([sample.committed, due]), GAINS)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("error", [1e-12, np.nan])
def test_a_plan_is_dropped_if_an_input_was_another_or_is_not_known(delay, error):
    history, fallback, sample, due = started(delay)
    history.record(sample, due, 1, None)
    applied = np.concatenate([sample.committed, due])[:1]
    x = START + 0.05 * np.sin(START) + 0.5 * applied[0]
    for change, is_kept in ((0, True), (error, False)):
        _, fallback, _, _ = started(delay)
        sample = history.read(x, applied + change, None)
        fallback.update(sample)
        assert (fallback.resume(sample, np.empty(0)) is not None) == is_kept


@pytest.mark.parametrize("delay", [0, 2])
def test_the_first_change_counts_from_the_last_input_that_was_sent(delay):
    history = History(plant(delay)[0])
    for last, kind in ((0.049, CertifiedPlan), (0.051, Rejection)):
        sample = history.read([START], [[0.0 if delay else last]], [[0.0], [last]][:delay])
        assert isinstance(verified(delay, sample), kind)


def test_nothing_is_proved_from_an_unknown_last_input():
    sample = History(plant(0)[0]).read([START], [[np.nan]], None)
    assert isinstance(verified(0, sample), Rejection)
