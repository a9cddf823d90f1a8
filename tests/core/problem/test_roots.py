"""Roots whose argument touches zero: norms, empty tanks, weirs and valves."""

import math

import casadi
import pytest

from stampc_core.errors import ProblemError
from support.problems import scalar

START = {"steps": 1, "initial_state": -1}


def plant(root, **sections):
    return scalar(f"0.5 * x + 2 * u + {root}", format=2, **sections)


@pytest.mark.parametrize("simulation", [START, None])
@pytest.mark.parametrize(
    ("root", "expected"),
    [
        ("x * norm([x, u])", lambda x, u: x * math.hypot(x, u)),
        ("x * hypot(x, u)", lambda x, u: x * math.hypot(x, u)),
        ("(x^2 + 4 * u^2)^0.5", lambda x, u: math.hypot(x, 2 * u)),
        ("sqrt(2 * max(x + 1, 0)) / 4", lambda x, u: math.sqrt(2 * max(x + 1, 0)) / 4),
        ("pow(abs(x + 1), 0.7) / 4", lambda x, u: abs(x + 1) ** 0.7 / 4),
        ("sqrt(max(x - 0.2, 0))", lambda x, u: math.sqrt(max(x - 0.2, 0))),
        ("if_else(abs(x) > 0.01, sqrt(abs(x)), 10 * abs(x))", lambda x, u: math.sqrt(abs(x))),
    ],
)
def test_a_root_that_touches_zero_keeps_its_value_and_gets_a_slope(root, expected, simulation):
    dynamics = plant(root, simulation=simulation).dynamics
    point = casadi.SX.sym("point", 2)
    following = dynamics(point[0], point[1], [], [])
    function = casadi.Function("f", [point], [following, casadi.gradient(following, point)])
    for x, u in [(0, 0), (-1, 0), (-1.5, 0.2), (0.3, -0.4)]:
        value, slope = function([x, u])
        assert float(value) == pytest.approx(0.5 * x + 2 * u + expected(x, u))
        assert slope.is_regular()


def test_a_limit_on_a_norm_may_have_the_target_at_its_centre():
    limit = plant(0, constraints=["norm([x, u]) <= 1"]).constraints.function
    assert [float(limit(0, 0, [])), float(limit(3, 4, []))] == [-1, 4]


@pytest.mark.parametrize("root", ["sqrt(abs(x))", "-max(x, 0)^0.3", "sqrt(abs(u) + x^2)"])
def test_a_target_on_an_infinitely_steep_root_is_refused(root):
    with pytest.raises(
        ProblemError, match=r"next\.x: .*at the target: .*infinitely steep at x = 0"
    ):
        plant(root)


@pytest.mark.parametrize(
    "root", ["sqrt(x + 1)", "sqrt(max(x + 1, -1))", "sqrt(abs(x + 1) * (x + 1))"]
)
def test_a_root_that_could_go_below_zero_is_refused_at_the_start(root):
    with pytest.raises(ProblemError, match=r"initial state: sqrt of .*sqrt\(max\(x, 0\)\)"):
        plant(root, simulation=START)
