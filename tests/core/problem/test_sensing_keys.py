"""The keys for states that are not measured, and for what happens within a step."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from stampc_core import ProblemError, load_problem
from stampc_core.problem import parse_problem
from stampc_core.problem.between_steps import rows_between_steps
from stampc_core.problem.integration_error import error_curve, integration_error
from support.real_sled import SLED, UNMEASURED

OVERSHOOT = Path(__file__).parents[2] / "support/models/overshoot.yaml"
STIFF = "derivative.v=(f + d) / m - 100 * v", "substeps=null"


@pytest.mark.parametrize(
    ("overrides", "key", "cause"),
    [
        (["states.x.measured=false"], "states", r"unobservable.*\(v\) do not tell x\."),
        (["states.x.measured=false", *UNMEASURED], "states", "x, v cannot be observed"),
        (["states.v={measured: false, min: -1}"], "states.v.initial", "or else both limits"),
        ([*UNMEASURED, "states.v.initial=[1, 0]"], "states.v.initial", "above max"),
        ([*UNMEASURED, "states.v.initial=[3, 4]"], "states.v.initial", "outside the limits"),
        (["controller.latency=0.06", "controller.sample_offset=0.05"], "latency", "longer than"),
        (["controller.latency=-1"], "controller.latency", ""),
        ([*STIFF, "controller.between_steps=true"], "between_steps", "time constant of 0.01 s"),
        ([*STIFF, "controller.latency=0.02"], "controller.latency", "at least 0.02 s"),
    ],
)
def test_what_cannot_be_covered_is_refused_by_its_key(overrides, key, cause):
    with pytest.raises(ProblemError, match=f"{key}: .*{cause}"):
        parse_problem(SLED, overrides)


@pytest.mark.parametrize("key", ["between_steps=true", "latency=0.01", "sample_offset=0.01"])
def test_timing_needs_a_continuous_model(key):
    with pytest.raises(ProblemError, match="needs the model as 'derivative'"):
        load_problem("cart", ["terminal=null", f"controller.{key}"])


def test_initial_defaults_to_the_limits():
    assert parse_problem(SLED, UNMEASURED[:1]).states[1].initial == (-2, 2)


def test_a_heading_that_shows_only_in_motion_is_observable():
    overrides = ["states.heading.measured=false", "states.heading.initial=[0, 1]"]
    assert not load_problem("circuit", overrides).states[2].measured


SWING = "derivative.v=(f + d) / m - 20 * sin(3 * x)", "controller.between_steps=true"


def swings(count, scale):
    """Yield (x, u, v, d) and the finely integrated step from there."""
    random = np.random.default_rng(1)
    for _ in range(count):
        x, u = scale * random.uniform([-1, -2], [1, 2]), scale * random.uniform(-4, 4)
        m, d = random.uniform(0.9, 1.1), random.uniform(-0.05, 0.05)

        def rate(_, y, push=(u + d) / m):
            return [y[1], push - 20 * np.sin(3 * y[0])]

        path = solve_ivp(rate, (0, 0.1), x, t_eval=np.linspace(0, 0.1, 41), rtol=1e-11, atol=1e-13)
        if (np.abs(path.y[:, -1]) <= [1, 2]).all():
            yield (x, u, m, d), path.y


@pytest.mark.parametrize("scale", [1, 0.02])
def test_the_estimated_error_covers_other_points_and_shrinks_with_the_motion(scale):
    problem = parse_problem(SLED, SWING)
    curve, largest, bounds = error_curve(problem), integration_error(problem), []
    for point, path in swings(60, scale):
        following = problem.dynamics(*point).full().ravel()
        bounds.append(np.minimum(curve(np.abs(following - point[0])).full().ravel(), largest))
        assert (np.abs(following - path[:, -1]) <= bounds[-1]).all()
    assert (np.max(bounds, axis=0)[1] < 0.3 * largest[1]) == (scale < 1)


@pytest.mark.parametrize("scale", [1, 0.3])
def test_the_rows_between_steps_bound_each_limit_closely_from_above(scale):
    problem = parse_problem(SLED, [*SWING, "constraints={ring: (x - 0.6)^2 + v^2 >= 0.25}"])
    function, labels = rows_between_steps(problem)
    for (x, u, m, d), path in swings(40, scale):
        rows = function(x, u, u, m, d, 0, np.linspace(0, 1, 41)[None], []).full()
        ring = 0.25 - (path[0] - 0.6) ** 2 - path[1] ** 2
        for name, true, slack in ("x <= 1", path[0] - 1, 0.03), ("ring", ring, 0.15):
            bound = max(rows[np.array(labels) == f"{name} between steps"].max(), true[0])
            assert true.max() <= bound <= true.max() + slack


def test_the_rows_stay_close_where_most_inputs_leave_the_limits_within_a_step():
    function, labels = rows_between_steps(load_problem(OVERSHOOT))
    rows = function([0.85, 1.5], -10, -10, [], [], 0, 0, []).full().ravel()
    # It peaks at 0.9625.
    assert -0.0375 <= rows[np.array(labels) == "x <= 1 between steps"].max() < -0.02
