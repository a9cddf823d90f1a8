"""The examples of docs/casadi.md, run as a reader would run them."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stampc_core import Controller, load_problem
from stampc_ros.bags import read_bag
from stampc_ros.cli import main

PAGE = (Path(__file__).parents[2] / "docs" / "casadi.md").read_text()
TANK, URDF, ARM, COMMANDS = re.findall(r"^```\w+\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def run(code):
    exec(code, names := {})
    return names["problem"]


@pytest.fixture
def arm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("arm.urdf").write_text(URDF)
    return run(ARM)


def double_pendulum(_, state, torque):
    """Lagrange's equations for the URDF's links, with a friction of 0.09."""
    (a, b, da, db), gravity = state, 9.80665
    lower, coupling = 0.01 + 1 * 0.15**2, 1 * 0.4 * 0.15
    upper = 0.03 + 2 * 0.2**2 + 1 * 0.4**2
    shared = lower + coupling * np.cos(b)
    mass = [[upper + lower + 2 * coupling * np.cos(b), shared], [shared, lower]]
    coriolis = coupling * np.sin(b) * np.array([-db * (2 * da + db), da**2])
    weight = gravity * (0.15 * np.sin(a + b) + np.array([(2 * 0.2 + 0.4) * np.sin(a), 0]))
    return [da, db, *np.linalg.solve(mass, torque - coriolis - weight - 0.09 * state[2:])]


def test_the_tank_is_built_and_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(TANK).setpoint.input == pytest.approx([0.35])
    assert load_problem("tank.yaml").setpoint.input == pytest.approx([0.35])


def test_the_arm_reaches_its_target_with_the_same_decisions_from_its_file(arm):
    built, loaded = Controller(arm), Controller(load_problem("arm.yaml"))
    states = [np.zeros(4)]
    while len(states) < 50:
        decision, again = built.step(states[-1]), loaded.step(states[-1])
        assert decision.certified, decision.message
        assert np.array_equal(decision.inputs, again.inputs)
        assert np.array_equal(decision.tube, again.tube)
        for torque in decision.inputs:
            assert (abs(torque) <= [12, 4]).all()
            pushed = torque + np.array([0.005, 0.002]) * np.sin(len(states))
            flow = solve_ivp(double_pendulum, (0, 0.04), states[-1], args=(pushed,), rtol=1e-10)
            states.append(flow.y[:, -1])
    assert np.abs(states).max() <= 2
    assert states[-1] == pytest.approx([0.6, 0.4, 0, 0], abs=0.03)
    low, high = decision.parameter_bounds[0]
    assert 0.08 < low <= 0.09 <= high < 0.1


def test_the_arms_file_is_simulated_into_a_bag_that_replays(arm):
    for line in COMMANDS.splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    recorded = read_bag("reach").run
    assert recorded.problem.source == Path("arm.yaml").read_text()
    assert recorded.triggers.certified.all()
    assert recorded.states[-1, :2] == pytest.approx([0.6, 0.4], abs=0.01)
