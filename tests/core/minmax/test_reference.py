"""Against an independent solver, and the figures that the README states."""

import os
import subprocess
import sys

import numpy as np
import pytest

from support.loops import REFERENCE, reference_run, shipped, simulate


@pytest.mark.parametrize("entry", REFERENCE["values"], ids=lambda e: f"{e['problem']} {e['state']}")
def test_certified_values_are_the_optimal_ones(entry):
    decision = shipped(entry["problem"]).step(entry["state"], every_value=True)
    expected = [np.inf if value is None else value for value in entry["values"]]
    assert decision.values == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "entry", REFERENCE["runs"], ids=lambda e: f"{e['problem']} {e['controller']}"
)
def test_closed_loops_cost_what_the_reference_does(entry):
    run = reference_run(entry)
    assert run.cost == pytest.approx(entry["cost"], rel=0.01)
    assert run.mean_interval == pytest.approx(entry["mean_interval"], rel=0.06)
    assert run.triggers.certified.all() and not run.timeline


def test_the_cart_is_sampled_rarely_at_little_cost():
    run = simulate(shipped("cart"))
    assert run.mean_interval >= 3.5 and run.cost <= 11.7 and run.mean_width[0] <= 0.25


def test_adaptation_pays_on_the_hoist():
    fixed = simulate(shipped("hoist", "controller.adapt=false"))
    for estimator in ("last_step", "whole_interval"):
        adaptive = simulate(shipped("hoist", f"controller.estimator={estimator}"))
        assert adaptive.mean_interval >= 2.5 * fixed.mean_interval and adaptive.cost < fixed.cost
    assert adaptive.mean_interval >= 4.3 and adaptive.mean_width[0] <= 0.021


@pytest.mark.parametrize(("name", "spread"), [("cart", [1.2, 1.5]), ("hoist", [0.7, 0.5])])
def test_stopping_early_chooses_what_the_polished_values_would(name, spread):
    controller, random = shipped(name), np.random.default_rng(3)
    slack, chosen = controller.problem.settings.trigger_slack, set()
    for _ in range(25):
        controller.reset()
        state = random.uniform(-1, 1, 2) * spread * random.choice([0.05, 0.2, 1, 1])
        decision = controller.step(state, every_value=True)
        margins = (decision.values[0] + slack - decision.values) / decision.values[0]
        assert margins[decision.interval - 1] > -1e-3
        assert (margins[decision.interval :] < 1e-3).all()
        chosen.add(decision.interval)
    assert len(chosen) >= 3


def test_without_a_compiler_the_interpreter_decides_the_same(tmp_path):
    code = "import stampc_core as s; d = s.Controller(s.load_problem('cart')).step([1, 1])"
    result = subprocess.run(
        [sys.executable, "-c", f"{code}; print(d.certified, *d.inputs.ravel())"],
        env=os.environ | {"STAMPC_CACHE_DIR": str(tmp_path), "CC": "a-compiler-that-is-not-there"},
        capture_output=True,
        text=True,
        check=True,
    )
    certified, *inputs = result.stdout.split()
    assert "interpreter" in result.stderr and not list(tmp_path.glob("*.so"))
    assert certified == "True"
    expected = shipped("cart").step([1, 1]).inputs.ravel()
    np.testing.assert_allclose(np.array(inputs, dtype=float), expected, atol=1e-6)
