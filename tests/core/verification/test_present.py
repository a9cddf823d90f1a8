"""The states that a proof starts from, and the rows that are bounded in exact arithmetic."""

from fractions import Fraction
from itertools import product
from pathlib import Path

import casadi
import numpy as np
import pytest

from stampc_core import Budget, build_problem, load_problem
from stampc_core.budget import Deadline
from stampc_core.estimation.estimator import Estimator
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import LinearLaw, Policy
from stampc_core.prediction.unsteered import Unsteered
from stampc_core.problem.augmentation import with_remembered_inputs
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.enclosures import Enclosures
from stampc_core.verification.present import PossibleStates
from stampc_core.verification.tail import TailClaim

NO_REVERSING = Path(__file__).parents[2] / "support" / "faults" / "no_reversing.yaml"
NOISE = 0.2


def plane(constraints, **controller):
    problem = build_problem(
        period=0.1,
        states={"x": {"noise": NOISE}, "y": {"noise": NOISE}},
        inputs={"u": {"min": -1, "max": 1}},
        next={"x": "0.9 * x + y", "y": "0.9 * y + u"},
        constraints=constraints,
        cost={"Q": [1, 1], "R": [1]},
        controller={"horizon": 4, **controller},
    )
    return PossibleStates(with_remembered_inputs(problem), 2)


@pytest.mark.parametrize(
    ("constraints", "holds"),
    [
        (["x + 2 * y <= 1"], lambda x, y: x + 2 * y <= 1),
        (
            ["x^2 + 3 * y^2 <= 1", "y - x <= 0.5"],
            lambda x, y: (x**2 + 3 * y**2 <= 1) & (y - x <= 0.5),
        ),
        (["(x - 0.5)^2 + y^2 >= 0.1"], lambda x, y: (x - 0.5) ** 2 + y**2 >= 0.1),
        (["min(x, y) <= 0.2"], lambda x, y: np.minimum(x, y) <= 0.2),
    ],
)
def test_no_state_that_keeps_the_constraints_is_cut_out(constraints, holds):
    possible, cuts = plane(constraints), 0
    offsets = np.array([*product(np.linspace(-NOISE, NOISE, 21), repeat=2)])
    for sample in np.random.default_rng(0).uniform(-0.2, 1.2, (300, 2)):
        present, states = possible.within_limits(possible.around(sample, sample)), sample + offsets
        kept = states[holds(*states.T)]
        assert (present.lower <= kept).all() and (kept <= present.upper).all()
        is_cut = (present.upper - present.lower < 2 * NOISE).any()
        assert present.limits or not is_cut
        cuts += is_cut
    assert cuts > 5


def test_a_linear_constraint_leaves_the_box_around_the_states_that_keep_it():
    sample, possible = np.array([0.4, 0.5]), plane({"wall": "x + 2 * y <= 1"})
    present = possible.within_limits(possible.around(sample, sample))
    assert present.lower == pytest.approx([0.2, 0.3]) and present.upper == pytest.approx([0.4, 0.4])
    assert present.limits == ("wall",) and present.constraints == (0,)


@pytest.mark.parametrize("delay", [0, 1])
def test_a_constraint_on_an_input_is_never_counted_on(delay):
    sample = np.array([1.0, 0, 0][: 2 + delay])
    possible = plane(["x + u <= 1"], delay_steps=delay)
    present = possible.within_limits(possible.around(sample, sample))
    assert not present.limits and present.upper[0] == pytest.approx(1.2)


@pytest.fixture(scope="module")
def coasting():
    """Return the first stage's (u, g, x+) with no input, from a sample of zero."""
    rows = "constraints={forwards: v >= 0, braking: v + a >= 0}"
    problem = load_problem(NO_REVERSING, ["states.v.min=null", rows])
    enclosures, zero = Enclosures(problem), np.zeros((1, 1))
    forecast = Estimator(problem, enclosures.open_loop).forecast(1, disturbance_set(problem))
    policy = Policy(zero, zero - 0.002, zero[None], 1, LinearLaw(problem.setpoint, zero - 1))

    def first_stage(is_cut):
        start = Polytope.box(zero[0], zero[0])
        claim = TailClaim(policy, start, forecast, enclosures, (), is_cut)
        return claim.rows(Deadline(Budget()))[0]

    return first_stage


@pytest.mark.parametrize(("is_cut", "slowest"), [(False, -0.01), (True, 0)])
def test_a_claim_counts_on_the_limits_only_if_it_says_so(coasting, is_cut, slowest):
    _, forwards, braking, speed = coasting(is_cut)
    assert forwards[1] == pytest.approx(-slowest, abs=1e-9) and (forwards[1] <= 0) == is_cut
    assert braking[1] == pytest.approx(0.002 - slowest)
    assert speed[0] == pytest.approx(0.9802 * slowest - 0.099 * 0.022, rel=1e-3)


def tightened(rule, start, disturbance):
    """Return the bounds on x+ = rule(x, y, d), narrowed from [-1000, 1000]."""
    x, y, u, d = z = casadi.vertsplit(casadi.SX.sym("z", 4))
    stage = casadi.Function("stage", [casadi.vertcat(*z)], [casadi.vertcat(rule(x, y, d), u)])
    bounds = np.tile([-1000.0, 1000.0], (1, 3, 1))
    unsteered = Unsteered(stage, Layout(4, 2, 1, 0, 1, 0, 0))
    unsteered.tighten(bounds, np.array(start), np.array([[disturbance]]))
    assert (bounds[0, [0, 2]] == [-1000, 1000]).all()
    return bounds[0, 1].tolist()


@pytest.mark.parametrize("seed", range(8))
def test_an_unsteered_row_gets_the_nearest_floats_outside_its_exact_range(seed):
    ranges = np.sort(np.random.default_rng(seed).uniform(-1, 1, (3, 2)))
    lo, hi = tightened(lambda x, y, d: x / 3 - y * d, ranges[:2], ranges[2])
    values = [Fraction(x) / 3 - Fraction(y) * Fraction(d) for x, y, d in product(*ranges)]
    assert lo <= min(values) < float(np.nextafter(lo, 9))
    assert hi >= max(values) > float(np.nextafter(hi, -9))


@pytest.mark.parametrize("rule", [lambda x, y, d: x / y, lambda x, y, d: casadi.sin(x) + d])
def test_a_pole_or_an_operation_that_is_not_exact_narrows_nothing(rule):
    assert tightened(rule, [[1.0, 2.0], [-1.0, 1.0]], [0.0, 0.0]) == [-1000, 1000]
