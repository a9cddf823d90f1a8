import json
from pathlib import Path

import pytest

from stampc_ros.cli import main
from support.problems import edited_cart
from support.recordings import stampc

SPARES = ("controller.max_interval=4", "controller.spare_steps=2")


@pytest.fixture
def simulate(capsys):
    def run(*overrides):
        words = [word for override in overrides for word in ("--set", override)]
        return main(["simulate", "cart", "--json", *words]), json.loads(capsys.readouterr().out)

    return run


def test_the_cart_runs_cheaply_on_few_samples(simulate):
    status, run = simulate()
    assert (status, len(run["inputs"]), len(run["states"])) == (0, 80, 81)
    assert run["mean_interval"] >= 3.5 and run["cost"] <= 11.7
    assert all(trigger["certified"] for trigger in run["triggers"])


def test_spare_steps_bridge_lost_plans(simulate):
    status, run = simulate(*SPARES, "simulation.lost_plans=[2, 6]", "simulation.steps=40")
    steps = [trigger["step"] for trigger in run["triggers"]]
    assert (status, [event["kind"] for event in run["events"]]) == (0, ["lost plan"] * 2)
    assert (steps[3], steps[7]) == (steps[2] + 1, steps[6] + 1)


def test_with_no_spare_steps_a_lost_plan_means_the_stop_input(simulate):
    _, run = simulate("simulation.lost_plans=[2]", "simulation.steps=20")
    assert run["inputs"][run["triggers"][2]["step"]] == [0]
    assert "plan expired" in [event["kind"] for event in run["events"]]


def test_a_scheduled_target_is_reached(simulate):
    status, run = simulate("simulation.targets={20: {position: 0.5}}", "simulation.steps=60")
    assert status == 0
    assert [state[0] for state in run["states"][-10:]] == pytest.approx([0.5] * 10, abs=0.2)


@pytest.mark.parametrize(
    ("on_violation", "exit_status", "trigger_status"),
    [("stop", 1, "stopped"), ("steer", 0, "violation")],
)
def test_an_understated_bound_fails_the_run_unless_the_user_steers(
    simulate, on_violation, exit_status, trigger_status
):
    status, run = simulate(
        "simulation.disturbances.push=0.5",
        "simulation.steps=12",
        f"controller.on_violation={on_violation}",
    )
    assert (status, run["triggers"][1]["status"]) == (exit_status, trigger_status)


def test_a_file_with_no_simulation_is_bad_input(simulate):
    status, result = simulate("simulation=null")
    assert status == 2 and "simulation" in result["error"]


def test_a_file_with_a_tab_runs_is_recorded_and_replays(capsys, tmp_path):
    file, bag = tmp_path / "cart.yaml", tmp_path / "bag"
    file.write_text(edited_cart(("period: 0.4", "period:\t0.4"), ("steps: 80", "steps: 8")))
    status, run, _ = stampc(capsys, "simulate", file, "--bag", bag, "--json")
    assert (status, run["steps"]) == (0, 8)
    status, replayed, _ = stampc(capsys, "replay", bag, "--json")
    assert (status, replayed["same"], replayed["cost"]) == (0, True, run["cost"])


def test_a_run_that_rests_off_its_target_says_so_everywhere_and_does_not_fail(capsys, tmp_path):
    offset = Path(__file__).parents[2] / "support" / "faults" / "offset.yaml"
    status, text, _ = stampc(capsys, "simulate", offset, "--bag", tmp_path / "bag")
    assert status == 0 and "no progress" in text
    status, run, _ = stampc(capsys, "report", tmp_path / "bag", "--json")
    (stall,) = (event["message"] for event in run["events"] if event["kind"] == "no progress")
    rest = float(stall.partition("T = ")[2].partition(")")[0])
    assert rest == pytest.approx(run["states"][-1][0], abs=0.02) and abs(rest - 21) > 0.1
    assert status == 0 and "controller.steady_input" in stall
    assert "no progress" in Path(run["report"]).read_text(encoding="utf-8")


def test_the_time_budget_covers_the_first_trigger_which_is_then_tried_again(simulate):
    _, run = simulate("controller.time_budget=1e-9", "simulation.steps=2")
    assert [trigger["step"] for trigger in run["triggers"]] == [0, 1]
    assert "time budget ran out" in run["triggers"][0]["message"]


def test_fine_takes_the_controllers_integrator_out_of_the_plant(capsys):
    states = []
    for flags in ([], ["--fine"]):
        main(["simulate", "pendulum", "--json", "--set", "simulation.steps=3", *flags])
        states.append(json.loads(capsys.readouterr().out)["states"][1])
    assert states[0] != states[1] and states[0] == pytest.approx(states[1], abs=1e-6)


@pytest.mark.parametrize("command", ["simulate", "stress", "compare"])
def test_fine_is_refused_for_a_model_in_steps(capsys, command):
    assert main([command, "cart", "--fine"]) == 2
    assert "needs the model as 'derivative'" in capsys.readouterr().err
