"""Problems that once went wrong, and the kinds of fault that they stand for."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from stampc_core import Controller, Status, load_problem
from support.loops import shipped, simulate
from support.problems import cart

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.mark.parametrize(
    "name",
    ["stalled_cartpole", "lane_in_micrometres", "cart_in_millimetres", "offset", "heat_and_cool"],
)
def test_a_small_problem_has_its_right_result(name, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    findings = importlib.import_module("faults").CHECKS[name]()
    assert len(findings) >= 2
    assert [measured for measured, is_right in findings if not is_right] == []


@pytest.mark.parametrize(("per_speed", "per_newton"), [(1e-6, 1e6), (1e6, 1e-6)])
def test_the_units_of_a_state_and_an_input_change_no_decision(per_speed, per_newton):
    common = ("terminal=null", "format=2", "controller.trigger_slack=auto", "simulation.steps=40")
    speed, force = f"(velocity / {per_speed})", f"(force / {per_newton})"
    rescaled = cart(
        *common,
        f"inputs.force={{min: -4.5 * {per_newton}, max: 4.5 * {per_newton}}}",
        f"next.position=position + period * {speed}",
        f"next.velocity=velocity + {per_speed} * period / mass * ({force} + push"
        f" - stiffness * exp(-position) * position - (damping + friction) * {speed})",
        f"cost={{Q: [0.64, 0.64 / {per_speed}^2], R: [1 / {per_newton}^2]}}",
        f"simulation.initial_state.velocity={per_speed}",
    )
    run, expected = simulate(Controller(rescaled)), simulate(shipped("cart", *common))
    assert run.steps == 40 and run.triggers.certified.all()
    assert run.triggers.interval.tolist() == expected.triggers.interval.tolist()
    np.testing.assert_allclose(run.inputs / per_newton, expected.inputs, atol=1e-4)


def task(name, *overrides):
    run = simulate(Controller(load_problem(BENCHMARKS / "tasks" / f"{name}.yaml", overrides)))
    assert run.steps == run.problem.simulation.steps, run.failure
    assert run.triggers.certified.all() and not run.breaches
    assert not run.triggers.having(Status.FALLBACK).any()
    return run


def test_a_weak_input_brings_the_masses_to_rest_long_after_the_horizon():
    run = task("masses")
    assert np.abs(run.states[2 * run.problem.settings.horizon]).max() > 0.5
    assert np.abs(run.states[-1]).max() < 0.1


@pytest.mark.parametrize("setting", [[], ["controller.beta=1"], ["controller.max_interval=5"]])
def test_the_pole_swings_up_whatever_the_settings(setting):
    assert abs(task("swing_up", *setting).states[-1, 1]) < 0.2
