"""`stampc replay`, with the real controller."""

import numpy as np
import pytest

from stampc_core import Controller
from stampc_core.budget import Budget
from stampc_core.problem import load_problem
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.plant import SimulatedPlant
from stampc_ros.bags import write_bag
from support.recordings import edited, messages_of, rerecord, stampc

PERIOD = 400_000_000


def record(path, *overrides, **options):
    problem = load_problem("cart", overrides=overrides)
    outcome = close_loop(problem, Controller(problem), SimulatedPlant(problem), 30, **options)
    write_bag(outcome.run, path, outcome.triggers)
    return outcome.run


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "bag"
    record(path)
    return path


def untimed(result):
    triggers = [{**trigger, "seconds": 0} for trigger in result["triggers"]]
    return [result[key] for key in ("cost", "mean_interval", "states", "inputs")], triggers


def test_a_simulated_bag_replays_to_the_same_figures(capsys, tmp_path):
    short, lossy = "simulation.steps=30", "simulation.lost_plans=[2]"
    settings = ("--set", short, "--set", lossy, "--set", "controller.spare_steps=1")
    _, simulated, _ = stampc(
        capsys, "simulate", "cart", *settings, "--bag", tmp_path / "b", "--json"
    )
    status, replayed, _ = stampc(capsys, "replay", tmp_path / "b", "--json")
    assert (status, replayed["same"]) == (0, True)
    assert untimed(replayed) == untimed(simulated)


def test_recorded_fallbacks_and_solves_cut_short_are_repeated(capsys, tmp_path):
    budgets = {1: Budget(checkpoints=0), 3: Budget(checkpoints=2), 4: Budget(seconds=1e-9)}
    run = record(
        tmp_path / "bag", "controller.time_budget=1e-9", budget=lambda n: budgets.get(n, Budget())
    )
    assert run.figures()["statuses"]["fallback"] >= 2
    assert run.figures()["statuses"]["optimal"] >= 2
    status, result, _ = stampc(capsys, "replay", tmp_path / "bag", "--json")
    assert status == 0
    assert untimed(result) == untimed(run.to_json())


def test_a_change_of_target_is_repeated(capsys, tmp_path):
    run = record(tmp_path / "bag", targets=[(5, {"position": 9.0}), (12, {"position": 0.3})])
    assert [setpoint.state[0] for _, setpoint in run.targets] == [0.3]
    status, result, _ = stampc(capsys, "replay", tmp_path / "bag", "--json")
    assert (status, result["cost"]) == (0, run.cost)


def test_the_first_decision_that_differs_is_shown(capsys, bag, tmp_path):
    def tamper(message):
        if message.plan_id >= 3:
            message.inputs = message.inputs + 0.01

    tampered = rerecord(edited(messages_of(bag), "/trigger", tamper), tmp_path / "bag")
    status, out, _ = stampc(capsys, "replay", tampered)
    assert status == 1
    assert "trigger 2, at step" in out
    assert "differs in inputs" in out


@pytest.mark.parametrize("reset", [False, True])
def test_a_controller_that_was_restarted_or_reset_starts_afresh(capsys, bag, tmp_path, reset):
    def later(message):
        message.stamp.sec += 40 * PERIOD // 10**9
        message.reset = reset and message.step == 0

    first = [it for it in messages_of(bag) if it[0] in ("/run", "/trigger")]
    second = [(a, b, t + 40 * PERIOD, d) for a, b, t, d in edited(first, "/trigger", later)]
    status, out, err = stampc(capsys, "replay", rerecord(first + second, tmp_path / "bag"))
    assert (status, "missing" in err) == (0, False)
    assert f"All {2 * len(first) - 2} decisions are the same" in out


def test_other_settings_at_the_same_samples_are_not_a_closed_loop(capsys, bag):
    _, recorded, _ = stampc(capsys, "replay", bag, "--json")
    status, other, _ = stampc(capsys, "replay", bag, "--set", "controller.max_interval=2", "--json")
    assert (status, other["same"], other["closed_loop"]) == (0, False, False)
    assert [it["step"] for it in other["triggers"]] == [it["step"] for it in recorded["triggers"]]
    assert other["mean_interval"] <= 2 < recorded["mean_interval"]
    np.testing.assert_array_equal(other["states"], recorded["states"])
    out = stampc(capsys, "replay", bag, "--set", "controller.trigger_slack=0")[1]
    assert "not a closed loop" in out
    assert " -> 1" in out


def test_a_setting_that_the_recording_depends_on_cannot_change(capsys, bag):
    status, _, err = stampc(capsys, "replay", bag, "--set", "controller.delay_steps=1")
    assert status == 2
    assert "delay_steps cannot change" in err
