import json

import numpy as np
import pytest

from stampc_core.simulation.stress import uncertainty
from stampc_ros.cli import main


def answer(capsys, *words):
    status = main([*words, "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_plan_gives_the_value_of_every_interval(capsys):
    status, result = answer(capsys, "plan", "cart")
    assert (status, result["interval"], np.shape(result["inputs"])) == (0, 5, (5, 1))
    assert result["values"] == pytest.approx(
        [11.6754, 11.4772, 11.3082, 11.1776, 11.0842], rel=1e-3
    )


def test_plan_from_an_infeasible_state_fails_and_says_why(capsys):
    status, result = answer(
        capsys, "plan", "cart", "--set", "simulation.initial_state.position=1.7"
    )
    assert (status, result["inputs"], result["values"]) == (1, [], [None] * 5)
    assert "position <= 2" in result["message"]


def test_stress_sums_up_its_runs(capsys):
    assert main(["stress", "cart", "--runs", "3", "--steps", "20", "--jobs", "1"]) == 0
    assert "cart: 3 runs" in (text := capsys.readouterr().out) and "position settles within" in text
    assert "runs within 0.1 % of a state limit" in text and "closest approach: a margin of" in text


def test_stress_saves_a_run_that_breaks_the_bounds_for_another_try(capsys, monkeypatch, tmp_path):
    honest = uncertainty.disturbance_set
    with monkeypatch.context() as patch:
        patch.setattr(uncertainty, "disturbance_set", lambda p: honest(p).moved(honest(p)))
        words = ["--runs", "3", "--jobs", "1", "--save", str(tmp_path)]
        status, result = answer(capsys, "stress", "cart", *words)
    assert status == 1 and result["stops"] > 0
    failure = result["failures"][-1]
    status, again = answer(
        capsys, "stress", "--case", failure["case"], "--bag", str(tmp_path / "bag")
    )
    assert status == 1 and "push" in again["failure"] and (tmp_path / "bag").is_dir()
    assert again["failure"].split(": ", 1)[1] == failure["what"].split(": ", 1)[1]


@pytest.mark.parametrize(
    "words",
    [[], ["cart", "--runs", "0"], ["cart", "--solver-failures", "nan"], ["--case", __file__]],
    ids=["no problem", "no runs", "no share", "no case"],
)
def test_stress_refuses_bad_arguments(capsys, words):
    status, result = answer(capsys, "stress", *words)
    assert status == 2 and "internal" not in result["error"]
