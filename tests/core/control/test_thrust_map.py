"""A climbing drone whose thrust map is given in each way, against a plant written with NumPy."""

import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stampc_core import Controller, build_problem, parse_problem
from stampc_core.simulation.offline import simulate
from stampc_ros.bags import read_bag, write_bag
from stampc_ros.cli import main

THROTTLE, THRUST = [0.0, 0.2, 0.45, 0.7, 1.0], [0.0, 2.0, 8.0, 16.0, 20.0]
FILE = f"""
format: 2
period: 0.1
tables:
  thrust: {{points: {THROTTLE}, values: {THRUST}, outside: extend}}
states:
  climb: {{min: -1, max: 2.2, target: 2}}
inputs:
  throttle: {{min: 0, max: 1}}
disturbances:
  gust: {{min: -0.2, max: 0.2}}
derivative:
  climb: thrust(throttle) - 9.81 - 0.3 * climb + gust
cost: {{Q: [1], R: [5]}}
controller: {{horizon: 5}}
"""


def built(kind, thrust):
    climb, throttle, gust = map(kind.sym, ("climb", "throttle", "gust"))
    return build_problem(
        format=2,
        period=0.1,
        states={"climb": {"min": -1, "max": 2.2, "target": 2}},
        inputs={"throttle": {"min": 0, "max": 1}},
        disturbances={"gust": {"min": -0.2, "max": 0.2}},
        derivative=thrust(throttle) - 9.81 - 0.3 * climb + gust,
        cost={"Q": [1], "R": [5]},
        controller={"horizon": 5},
        simulation={"steps": 10, "initial_state": [0]},
    )


def with_interpolant():
    return built(casadi.MX, casadi.interpolant("thrust", "linear", [THROTTLE], THRUST))


def flown(problem):
    """Return the throttle and the rate of climb at each step."""
    controller, climb, rows = Controller(problem), -0.8, []
    while len(rows) < 25:
        decision = controller.step([climb])
        assert decision.certified, decision.message
        for (throttle,) in decision.inputs:
            force = np.interp(throttle, THROTTLE, THRUST) - 9.81 + 0.15 * np.sin(len(rows))
            flow = solve_ivp(lambda _, v, f: f - 0.3 * v, (0, 0.1), [climb], args=(force,))
            rows.append((throttle, climb := flow.y[0, -1]))
    return np.array(rows[:25])


def test_a_table_an_interpolant_and_pw_lin_fly_alike():
    table = flown(parse_problem(FILE))
    assert table[0, 0] > 0.7 > table[-1, 0]  # so it crosses a corner of the map
    assert table[:, 1].max() <= 2.2 and table[-1, 1] == pytest.approx(2, abs=0.05)
    assert np.array_equal(flown(with_interpolant()), table)
    lines = built(casadi.SX, lambda throttle: casadi.pw_lin(throttle, THROTTLE, THRUST))
    assert flown(lines) == pytest.approx(table, abs=1e-3)


def test_a_run_of_a_problem_built_in_python_makes_a_bag_that_replays(tmp_path):
    outcome = simulate(Controller(with_interpolant()))
    write_bag(outcome.run, tmp_path / "bag", outcome.triggers)
    assert "thrust(throttle)" in read_bag(tmp_path / "bag").run.problem.source
    assert main(["replay", str(tmp_path / "bag")]) == 0
