"""What `stampc check` says of sensors and timing."""

import pytest

from stampc_core.analysis.problem_check import check_problem
from stampc_core.analysis.sensing_check import sensing_findings
from stampc_core.problem import load_problem
from support.sleds import sled

TIMED = ("controller.latency=0.004", "controller.sample_offset=0.001", "controller.spare_steps=1")


def test_the_check_tells_what_the_proofs_take_for_granted(monkeypatch):
    monkeypatch.setenv("CC", "false")  # one small solve is not worth compiling
    check = check_problem(sled(*TIMED, "controller.delay_steps=1"))
    said = {finding.condition: finding.message for finding in check.findings}
    assert {finding.verdict for finding in check.findings} == {"ok"} and "initial_state" in said
    assert "velocity in [-0.1, 0.1] m/s" in said["sensors"]
    assert "within 1 ms of its stamp" in said["timing"] and "within 4 ms after" in said["timing"]
    assert "at the steps only" in said["timing"]
    assert "an estimate" in said["integration"] and "not proved" in said["integration"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (TIMED, "sends a spare input"),
        (["derivative.velocity=force + push - 50 * velocity"], "taken as its step's own"),
    ],
)
def test_timing_that_the_proofs_do_not_cover_is_a_warning(overrides, words):
    (warning,) = (it for it in sensing_findings(sled(*overrides)) if it.verdict == "warning")
    assert words in warning.message


def test_nothing_is_said_of_a_problem_without_these_keys():
    assert not list(sensing_findings(load_problem("lane")))
