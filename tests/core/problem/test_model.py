import math

import numpy as np
import pytest

from stampc_core.errors import ProblemError
from stampc_core.problem import load_problem, shipped_problems
from stampc_core.problem.signals import signal_breaches
from stampc_core.problem.steady import nominal_uncertainty
from support.problems import cart, scalar

TWO = {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}}


def continuous(derivative, **sections):
    return scalar(next=None, derivative={"x": derivative}, **sections)


def test_integration_is_of_fourth_order():
    exact = 0.5 / (1 + 0.5)  # x' = -x^2 from 0.5, after one second
    errors = [
        abs(float(continuous("u - x^2", period=1, substeps=n).dynamics(0.5, 0, [], [])) - exact)
        for n in (4, 8)
    ]
    assert errors[0] < 1e-5
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.2)


def test_a_fast_plant_gets_enough_substeps_or_an_error():
    following = continuous("40 * (u - x)").dynamics(1, 0, [], [])
    assert float(following) == pytest.approx(math.exp(-4), rel=1e-4)
    with pytest.raises(ProblemError, match=r"substeps: .*time constant of 0.025 s.* about 20"):
        continuous("40 * (u - x)", substeps=1)


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("x + u / m", "division by 'm', which is zero at m = 0"),
        ("x + u / (m - 0.7)^2", "zero at m = 0.7"),
        ("x + u * x^-1", "zero at x = 0"),
        ("u + x * sqrt(x^2 + u^2)", "sqrt of .* at x = 0, u = 0"),
        ("u + x * hypot(x, u)", "no slope"),
        ("u + log(x)", "log of 'x'.* at x = 0"),
        ("u + (x - 1)^1.5", "fractional power of"),
        ("u + asin(2 + x)", "asin"),
        ("u + tan(x + pi / 2)", "pole at x = 0"),
    ],
)
def test_a_model_that_breaks_down_at_its_target_is_refused_with_the_expression(equation, cause):
    with pytest.raises(ProblemError, match=rf"next\.x: .*at the target: .*{cause}"):
        scalar(equation, parameters={"m": {"min": 0, "max": 2}})


@pytest.mark.parametrize(
    ("equation", "pole"),
    [
        ("x + u / (x - 0.25)", 0.25),
        ("u + log(1 + x)", -1),
        ("u + asin(2 * x)", 0.7),
        ("u + tan(2 * x)", "pi / 4"),
    ],
)
def test_a_pole_away_from_the_target_matters_only_if_the_run_starts_on_it(equation, pole):
    assert scalar(equation, simulation={"steps": 1, "initial_state": 0.1}).setpoint.input == [0]
    with pytest.raises(ProblemError, match=r"next\.x: .*at the initial state: .* at x = "):
        scalar(equation, simulation={"steps": 1, "initial_state": pole})


@pytest.mark.parametrize(
    "equation", ["u / (x^2 - x + 1)", "u + abs(x)^1.5", "u / (sign(x) + 0.5)", "u / (x + 0.8)"]
)
def test_a_model_that_only_looks_singular_is_accepted(equation):
    assert scalar(equation, constraints=["x >= -0.5"]).setpoint.input == [0]


def test_inequalities_cut_a_box_down_to_a_polytope():
    problem = scalar(parameters=TWO, parameter_constraints=["2 * a + b <= 1"])
    faces = problem.parameter_faces
    assert (faces.normals.tolist(), faces.offsets.tolist()) == ([[2, 1]], [1])
    assert faces.normals @ nominal_uncertainty(problem)[0] < 1


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"parameter_constraints": ["a * b <= 1"]}, "must be linear"),
        ({"parameter_constraints": ["a + sign(b) <= 1"]}, "must be linear"),
        ({"parameter_constraints": ["a + b >= 3"]}, "no point"),
        ({"parameter_constraints": ["a <= x"]}, "not 'x'"),
        ({"constraints": ["x <= a"]}, "only states, inputs and constants, not 'a'"),
        ({"drift": {"next": {"a": "a + u"}}}, "not 'u'"),
        ({"drift": {"next": {"a": "1 / b"}}}, r"drift\.next\.a: .*division"),
        ({"drift": {"next": {"c": "a"}}}, "unknown parameter"),
    ],
)
def test_an_expression_in_the_wrong_variables_is_refused(sections, cause):
    with pytest.raises(ProblemError, match=cause):
        scalar(parameters=TWO, **sections)


def wearing(signal):
    return scalar(
        parameters={**TWO, "c": {"min": 0, "max": 1, "rate": 0.1}},
        drift={"variables": {"w": {"min": 0, "max": 0.2}}, "next": {"a": "a * exp(-w)"}},
        simulation={"steps": 9, "initial_state": 0, "parameters": {"a": signal}},
    )


def test_a_parameter_without_a_drift_equation_keeps_its_rate_or_may_jump():
    drift = wearing("1").drift
    assert [(each.min, each.max) for each in drift.variables] == [(0, 0.2), (0, 1), (-0.1, 0.1)]
    moved = drift.function([0.5, 0.5, 0.5], [0.1, 0.9, -0.1]).full().ravel()
    assert moved == pytest.approx([0.5 * np.exp(-0.1), 0.9, 0.4])


def test_a_signal_is_held_against_the_drift_equations():
    assert signal_breaches(wearing("0.9^k")) == []
    assert "drift equations at k = 1" in signal_breaches(wearing("0.7^k"))[0]


@pytest.mark.parametrize("name", shipped_problems())
def test_the_shipped_signals_keep_their_bounds(name):
    assert signal_breaches(load_problem(name)) == []


@pytest.mark.parametrize(
    ("overrides", "breach"),
    [
        (["simulation.disturbances.push=0.15 * sin(k / pi)"], "range [-0.1, 0.1] at k = 3"),
        (["simulation.parameters.friction=0.1 * sin(4 * k / pi)"], "rate of 0.008 at k = 1"),
        (["simulation.noise.velocity=0.01"], "noise.velocity breaks its range [0, 0]"),
        (["disturbance_constraints=[push <= 0.05]"], "disturbance_constraints at k = 2"),
        (["simulation.steps=30000", "simulation.disturbances.push=k / 250005"], "k = 25001"),
    ],
)
def test_a_signal_beyond_its_bound_is_named_with_the_step(overrides, breach):
    (found,) = signal_breaches(cart(*overrides))
    assert breach in found
