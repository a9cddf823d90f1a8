import re
from dataclasses import replace

import casadi
import mpmath
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

from stampc_core import build_problem
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.image import Image, stage_enclosure
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.tube import BLOCK, TubeEnclosure
from stampc_core.problem.problem import Constraints
from stampc_core.sets.polytope import Polytope
from support.graphs import exact, expression, trees
from support.problems import cart, scalar

CART = cart()
STAGES = 2 * BLOCK + 3


def tubes_of(problem):
    layout = Layout.of(problem)
    stage = Image(stage_enclosure(problem), layout.parameters, limited=layout.constraints)
    return TubeEnclosure(problem, stage)


def forecast_of(lower, upper, rates, stages):
    """Each parameter starts anywhere in its range, and moves within its rate."""
    lower, upper, count = np.array(lower, float), np.array(upper, float), len(rates)
    anchor, drift = Polytope.box(lower[:count], upper[:count]), np.outer(range(stages), rates)
    return Forecast(np.tile(lower, (stages, 1)), np.tile(upper, (stages, 1)), anchor, drift)


@settings(
    max_examples=20,
    deadline=None,
    derandomize=True,
    phases=[Phase.generate],  # shrinking a failure would take minutes
    suppress_health_check=[*HealthCheck],
)
@given(first=trees(5), second=trees(5), seed=st.integers(0, 2**32))
def test_trajectories_of_a_random_model_stay_in_the_tube_through_several_blocks(
    first, second, seed
):
    z, random = casadi.SX.sym("z", 5), np.random.default_rng(seed)
    following = 0.5 * z[:2] + 0.1 * casadi.vertcat(expression(first, z), expression(second, z))
    following += casadi.vertcat(0.3 - 0.2 * z[3] * z[1], 0.2 * z[2] + z[3] * z[4])
    assume(not re.search("nan|inf", str(following)))
    dynamics = casadi.Function("dynamics", [z[:2], z[2], z[3], z[4]], [following])
    limit = casadi.Function("limit", [z[:2], z[2], z[4]], [z[0] * z[2] - z[1] ** 2])
    noise = random.choice([0, 0.01], 2)
    states = tuple(replace(each, noise=n) for each, n in zip(CART.states, noise, strict=True))
    problem = replace(
        CART, dynamics=dynamics, states=states, constraints=Constraints(limit, ("g",))
    )

    start, least = random.uniform(0.3, 0.8, 2), random.uniform(0.3, 0.6, 2)
    ends, most = start + random.choice([0, 0.02]), least + random.choice([0, 1e-9, 0.02, 0.2], 2)
    policy, rate = random.uniform(0, 0.3, (STAGES, 5)), random.choice([0, 0, 1e-4, 0.01])
    forecast = forecast_of(least, most, [rate], STAGES)
    tube = tubes_of(problem)(start, ends, policy, forecast)
    assume(np.isfinite(tube.last.generators).all())
    directions, w = random.normal(size=(6, 2)), forecast.zonotopes
    spreads = np.abs(directions @ tube.last.generators[:, 1:]).sum(axis=1) * (1 + 1e-13)

    for run in range(4):  # the first two hold their signals, which takes the state furthest
        signs = np.broadcast_to(random.choice([-1, 1], (1 if run < 2 else STAGES, 4)), (STAGES, 4))
        with mpmath.workprec(400):
            x = [mpmath.mpf(each) for each in np.where(random.random(2) < 0.5, start, ends)]
            v = mpmath.mpf((least, most)[run % 2][0])
            t = (v - 0.5 * (least[0] + most[0])) / w.shared[0, 0]
            for row, sign, bounds in zip(policy, signs, tube.bounds, strict=True):
                errors = [a + b - c for a, b, c in zip(x, sign[:2] * noise, row, strict=False)]
                u, d = [row[2] + mpmath.fdot(row[3:], errors)], [(least, most)[int(sign[2] > 0)][1]]
                g, x = exact(limit, x, u, d), exact(dynamics, x, u, [v], d)
                assert all(lo <= a <= hi for a, (lo, hi) in zip(u + g + x, bounds, strict=True))
                v = min(max(v + sign[3] * rate, least[0]), most[0])
            known = zip(x, tube.last.centre, tube.last.generators[:, 0], strict=True)
            offset = [value - centre - lead * t for value, centre, lead in known]
            for direction, spread in zip(directions, spreads, strict=True):
                assert abs(mpmath.fdot(direction, offset)) <= spread


def linear_plant(rates, substeps):
    return build_problem(
        period=0.02,
        states={"a": {"noise": 0.01}, "b": {"noise": 0.03}},
        inputs={"u": {"min": -50, "max": 50}},
        parameters={"v": {"min": -0.2, "max": 0.2, "rate": 0}},
        disturbances={"d": {"min": -0.1, "max": 0.1}},
        derivative=dict(zip("ab", rates, strict=True)),
        substeps=substeps,
        cost={"Q": [1, 1], "R": [1]},
        controller={"horizon": 5},
    )


@pytest.mark.parametrize(
    ("rates", "substeps"),
    [
        (("10 * b", "10 * (u + v + d - 4 * a) - b"), 1),
        (("(u + d - 2 * a - 0.05 * b) / 1e-3", "(0.05 * a - 1e-4 * b + 0.01 * v) / 2.5e-4"), 20),
    ],
    ids=["resonant", "stiff"],
)
def test_a_linear_plants_tube_is_its_true_worst_case_until_it_is_reduced(rates, substeps):
    problem, gain, stages = linear_plant(rates, substeps), np.array([-0.1, -0.2]), 6 * BLOCK
    columns = [problem.dynamics(z[:2], *z[2:]).full().ravel() for z in np.eye(5)]
    closed, (pushed, loaded, shaken) = np.array(columns[:2]).T, columns[2:]
    closed += np.outer(pushed, gain)
    signals = np.column_stack([np.outer(pushed, gain * [0.01, 0.03]), 0.1 * shaken])
    centre, load, past, truth = np.array([1.0, -2]), np.zeros(2), np.diag([0.01, 0.02]), []
    policy = np.tile([0, 0, 0, *gain], (stages, 1))
    forecast = forecast_of([-0.2, -0.1], [0.2, 0.1], [0], stages)
    tube = tubes_of(problem)(centre - past.sum(1), centre + past.sum(1), policy, forecast)
    for _ in range(stages):
        centre, load = closed @ centre, closed @ load + 0.2 * loaded
        past = np.column_stack([closed @ past, signals])
        truth.append([centre, np.abs(load) + np.abs(past).sum(axis=1)])
    centres, radii = np.array(truth).transpose(1, 0, 2)
    shares = (tube.bounds[:, 1:] - centres[..., None]) * [-1, 1] / radii[..., None]
    assert shares.min() >= 1 and shares[:BLOCK].max() < 1 + 1e-6 and shares.max() < 1.1


@pytest.mark.parametrize("sign", [1, -1])
def test_a_square_of_the_parameter_moves_the_tube_to_one_side_only(sign):
    constant = {"v": {"min": -0.3, "max": 0.3, "rate": 0}}
    problem = scalar(f"0.5 * x + u + {sign} * v^2", parameters=constant)
    forecast = forecast_of([-0.3], [0.3], [0], STAGES)
    tube = tubes_of(problem)(np.zeros(1), np.zeros(1), np.zeros((STAGES, 3)), forecast)
    lower, upper = np.sort(sign * tube.box[0])
    assert -1e-8 < lower <= 0 and 0.18 * (1 - 0.5**STAGES) <= upper < 0.18 + 1e-8


def test_a_constant_parameter_cancels_between_blocks_and_one_that_may_jump_does_not():
    problem = scalar("x + u * v", parameters={"v": {"min": 0.9, "max": 1.1}})
    tubes, policy = tubes_of(problem), np.zeros((4 * BLOCK, 3))
    policy[:, 1] = np.repeat([1, -1], 2 * BLOCK)
    for rate, width in ((0, 0), (1, 0.1 * 4 * BLOCK)):
        forecast = forecast_of([0.9], [1.1], [rate], len(policy))
        tube = tubes(np.zeros(1), np.zeros(1), policy, forecast)
        assert tube.box[0] == pytest.approx([-width, width], abs=0.21 if rate else 1e-6)


@pytest.mark.parametrize("stage", [2, BLOCK + 2, STAGES - 1])
def test_from_where_the_model_is_undefined_nothing_is_bounded(stage):
    problem = scalar("0.5 * x + log(1 + u)", disturbances={"d": {"min": 0, "max": 0.1}})
    policy = np.zeros((STAGES, 3))
    policy[stage, 1] = -2
    forecast = forecast_of([0], [0.1], [], STAGES)
    tube = tubes_of(problem)(np.zeros(1), np.zeros(1), policy, forecast)
    assert np.isfinite(tube.bounds[:stage]).all() and not np.isfinite(tube.bounds[stage:, 1]).any()
    assert not np.isfinite(tube.box).any()
    assert not np.isfinite(tube.last.support(np.ones((1, 1)))).any()
