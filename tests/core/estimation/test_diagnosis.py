"""Which bound is named for a sample that contradicts the model, and whether its value would do."""

import re

import numpy as np
import pytest

from stampc_core import Status
from stampc_core.estimation.carrying import Readings
from stampc_core.estimation.estimator import Estimator
from stampc_core.problem import parse_problem
from support.interpreted import interpreted
from support.real_sled import SLED, UNMEASURED, controller_of

QUIET = "states.x.noise=0.00001", "states.v.noise=0.0001"


def violation(overrides, force, speed=0.0, push=0.0, mass=1.0, error=0.0, late=0.0, old=0.0):
    """Return what the estimator finds in three steps under one force, from the origin."""
    problem = parse_problem(SLED, overrides)
    estimator = Estimator(problem, interpreted(problem).open_loop, filters=True)
    estimator.begin(Readings(np.zeros(2), acted=np.zeros(1)), drift := estimator.drift_box())
    time = 0.3 - old
    driven, pushed = force / mass * (time - late), push / mass * time
    x = speed * time + driven * (time - late) / 2 + pushed * time / 2
    inputs = np.full((3, 1), float(force))
    readings = Readings(np.array([x + error, speed + driven + pushed]), inputs=inputs[-1:])
    return estimator.update(np.zeros(2), inputs, readings, drift).violation


@pytest.mark.parametrize(
    ("key", "overrides", "fault", "least", "most"),
    [
        ("disturbances.d.max", QUIET, {"force": 0, "push": 0.1}, 0.085, 0.1),
        ("disturbances.d.min", QUIET, {"force": 0, "push": -0.2}, -0.2, -0.17),
        ("parameters.m.max", QUIET, {"force": 4, "mass": 1.14}, 1.12, 1.14),
        ("parameters.m.min", QUIET, {"force": 4, "mass": 0.86}, 0.86, 0.88),
        ("states.x.noise", QUIET[1:], {"force": 0, "error": 0.008}, 0.002, 0.004),
        (
            "the max of states.v.initial",
            (*UNMEASURED, *QUIET[:1]),
            {"force": 0, "speed": 0.15},
            0.14,
            0.15,
        ),
        (
            "controller.latency",
            (*QUIET, "parameters.m={min: 1, max: 1.001, rate: 0}", "controller.latency=0.01"),
            {"force": 4, "late": 0.02},
            0.015,
            0.021,
        ),
        (
            "controller.sample_offset",
            (
                *QUIET,
                "parameters.m={min: 1, max: 1.001, rate: 0}",
                "controller.sample_offset=0.005",
            ),
            {"force": 4, "old": 0.011},
            0.005,
            0.011,
        ),
    ],
)
def test_the_wrong_bound_is_named_alone_with_a_value_that_does(key, overrides, fault, least, most):
    message = violation(overrides, **fault)
    named, value = re.search(r"explanation is (.*), where (\S+) in place", message).groups()
    assert named == key and least <= float(value) <= most
    mended = f"states.v.initial=[-0.1, {value}]" if "initial" in key else f"{key}={value}"
    assert not violation((*overrides, mended), **fault)


def test_a_parameter_that_jumps_within_its_range_needs_a_rate():
    problem = parse_problem(SLED, (*QUIET, "disturbances.d={min: -0.001, max: 0.001}"))
    estimator = Estimator(problem, interpreted(problem).open_loop)
    checks = [
        estimator.update(
            np.zeros(2), np.array([[4.0]]), np.array([0.02, 0.4]) / mass, estimator.drift_box()
        )
        for mass in (1, 1.02)
    ]
    assert not checks[0].violation
    (rate,) = re.findall(r"parameters.m.rate, where (\S+) in place of 0 ", checks[1].violation)
    assert 0 < float(rate) <= 0.02


def test_timing_that_was_left_out_is_named_when_no_declared_bound_comes_near():
    exact = "parameters.m={min: 1, max: 1.001, rate: 0}", "disturbances.d={min: -0.001, max: 0.001}"
    assert "explanation is controller." in violation((*QUIET, *exact), force=4, old=0.01)


def test_a_sample_that_no_bound_explains_blames_none():
    assert "no one bound explains that" in violation(QUIET, force=0, error=1e3)


def test_a_stop_tells_of_steering():
    controller = controller_of(stamped=True)
    controller.step([0, 0])
    last = controller.step([0.1, 0.5])
    assert last.status is Status.STOPPED and "on_violation: steer" in last.message
