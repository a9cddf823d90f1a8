"""What a report says of a controller that ran out of time, with or without halting later."""

import functools

import pytest

from stampc_core import Budget, Controller, load_problem
from stampc_core.analysis.page import ReportedRun, page
from stampc_core.analysis.summary import summary
from stampc_core.analysis.tables import comparison
from stampc_core.decision import Status
from stampc_core.simulation.offline import simulate
from stampc_ros.bags import read_bag, write_bag
from support.recordings import stampc

PERIODIC = "controller.max_interval=1"
HARD_PUSH = "simulation.disturbances.push=2"


@functools.cache
def starved(triggers, *overrides):
    """Run the cart with no time at all for its first triggers, which have no fallback."""
    problem = load_problem("cart", overrides=["simulation.steps=8", *overrides])
    return simulate(Controller(problem), lambda n: Budget(checkpoints=0 if n < triggers else None))


def test_a_stop_that_passes_is_an_event_and_no_failure(capsys, tmp_path):
    outcome = starved(1, PERIODIC)
    write_bag(outcome.run, tmp_path / "run", outcome.triggers)
    status, result, err = stampc(capsys, "report", tmp_path / "run", "--json")
    assert (status, err, result["failure"], result["mean_interval"]) == (0, "", None, 1)
    assert "time budget ran out" in next(e for e in result["events"] if e["step"] == 0)["message"]
    text = (tmp_path / "run-report" / "report.html").read_text(encoding="utf-8")
    assert "At 1 of 8 triggers the controller ran out of time" in text
    assert "assumption broke" not in text


def test_a_stop_that_passes_has_no_part_in_the_mean_interval():
    run = starved(1).run
    assert run.triggers.interval[0] == 0
    assert run.mean_interval == run.triggers.interval[1:].mean() > 1


def test_the_failure_is_the_halt_and_not_the_stop_before_it(tmp_path):
    outcome = starved(1, PERIODIC, HARD_PUSH)
    write_bag(outcome.run, tmp_path / "run", outcome.triggers)
    run = read_bag(tmp_path / "run").run
    assert run.triggers.out_of_time[0] and run.triggers.halts[-1]
    assert run.triggers.halts.tolist() == [trigger.halts for trigger in outcome.triggers]
    halt = run.triggers[-1]
    assert run.failure == f"the controller stopped at step {halt.step}: {halt.message}"
    assert "outside its enclosure" in run.failure


def test_a_halt_does_not_take_the_mean_interval_below_one():
    run = starved(0, PERIODIC, HARD_PUSH).run
    assert run.triggers.interval.tolist() == [1, 0]
    assert run.mean_interval == 1


def test_a_controller_that_never_finds_the_time_has_failed():
    run = starved(3, "simulation.steps=3").run
    assert run.triggers.having(Status.STOPPED).all() and len(run.triggers) == 3
    assert run.failure.startswith("the controller stopped at step 0: there is no fallback")
    assert run.failure.endswith("no plan followed")
    assert "The run failed" in page({"run": ReportedRun(run)}, [])


@pytest.mark.parametrize(
    "how", [(3, "simulation.steps=3"), (0, "simulation.initial_state={position: 1.9, velocity: 1}")]
)
def test_a_run_that_sent_no_input_has_no_mean_interval(how):
    run = starved(*how).run
    assert run.to_json()["mean_interval"] is None
    assert "mean interval  none" in summary(run)
    assert dict(zip(*comparison({"run": run}), strict=True))["mean interval"] == ""
