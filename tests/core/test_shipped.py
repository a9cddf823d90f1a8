"""Whole runs of plants that come with no terminal set."""

from pathlib import Path

import numpy as np
import pytest

from stampc_core import Controller
from stampc_core.problem import load_problem
from stampc_core.simulation import offline
from support.problems import cart, heavy_r

PARKING = Path(__file__).parents[2] / "benchmarks/tasks/parking.yaml"


def certified_run(problem):
    run = offline.simulate(Controller(problem)).run
    assert len(run.inputs) == problem.simulation.steps
    assert run.triggers.certified.all()
    assert not run.breaches
    return run


@pytest.mark.parametrize(
    "problem",
    [
        lambda: cart("terminal=null", "controller.delay_steps=1"),
        lambda: cart(
            "terminal=null",
            "states.position.noise=0.02",
            "states.velocity.noise=0.02",
            "simulation.noise={position: 0.02 * sin(2 * k), velocity: 0.02 * cos(3 * k)}",
        ),
        heavy_r,
    ],
    ids=["delay", "noise", "heavy R"],
)
def test_the_run_is_certified_and_settles(problem):
    assert np.abs(certified_run(problem()).states[-1]).max() < 0.25


@pytest.mark.parametrize(
    ("name", "most"),
    [("figure_eight", 1.25 * 116.8), ("circuit", 1.5 * 4.07), (PARKING, 1.15 * 16993)],
    ids=["figure_eight", "circuit", "parking"],
)
def test_a_robot_that_moves_costs_little_more_than_under_nominal_mpc(name, most):
    run = certified_run(load_problem(name))
    assert run.mean_interval >= 2 and run.cost <= most


@pytest.mark.parametrize("name", ["pendulum", "lane", "quadrotor"])
def test_a_shipped_robot_reaches_its_targets_on_half_the_samples_at_nearly_the_same_cost(name):
    run = certified_run(load_problem(name))
    periodic = ["controller.adapt=false", "controller.max_interval=1", "controller.beta=1"]
    assert run.mean_interval >= 2
    assert run.cost <= 1.15 * certified_run(load_problem(name, periodic)).cost

    held = [run.problem.setpoint, *(setpoint for _, setpoint in run.targets)]
    ends = [*(step for step, _ in run.targets), -1]
    assert len(held) == 1 + len(run.problem.simulation.targets)
    for setpoint, end in zip(held, ends, strict=True):
        assert np.abs(run.states[end] - setpoint.state).max() < 0.1
