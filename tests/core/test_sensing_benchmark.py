"""Short versions of `benchmarks/sensing.py`, against the finely integrated plant."""

import importlib
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def sensing(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("sensing")


def assert_right(findings, count):
    findings = list(findings)
    assert len(findings) == count
    assert [said for said, is_right in findings if not is_right] == []


def test_noisy_joints_are_certified_with_and_without_their_speeds(sensing):
    assert_right(sensing.joints(3, 20, 1, names=["measured", "within 0.5 rad/s"]), 3)


def test_the_true_speeds_of_the_joints_stay_in_their_set(sensing):
    assert_right(sensing.hidden(3, 30, 1, names=["noisy_joints"]), 1)


def test_the_lane_keeps_long_intervals_with_an_offset_and_a_latency(sensing):
    assert_right(sensing.lane(3, 30, 1), 3)


def test_the_double_integrator_is_refused_or_keeps_its_limit_at_every_instant(sensing):
    assert_right(sensing.overshoot(7, 12, 1), 3)
