"""Plans that end near a steady state, played on plants in NumPy for long after their last stage."""

import functools
import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from stampc_core import build_problem
from stampc_core.prediction.policy import LinearLaw, Policy
from stampc_core.prediction.tube import Tube
from stampc_core.problem.problem import Setpoint
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.zonotope import Zonotope
from stampc_core.verification.gate import CertifiedPlan, Rejection, verify
from support.interpreted import interpreted, tail_claim
from support.problems import scalar

NOISE, GAIN = np.array([0.002, 0.004]), np.array([[-9.0, -3]])
REST, HOLD = np.array([0.6, 0]), np.array([-4 * np.sin(0.6)])


def pendulum(x, u, mass, push):
    """Return the rows (u, g, x+) of a pendulum that leans away from upright."""
    angle, speed = x.T
    change = 4 * mass * np.sin(angle) - 0.3 * speed + u + push
    return np.column_stack([u, u * speed + angle**2 - 2, angle + 0.1 * speed, speed + 0.1 * change])


@functools.cache
def leaning(rate, spread=0.03):
    problem = build_problem(
        period=0.1,
        states={"angle": {"noise": 0.002, "target": 0.6}, "speed": {"noise": 0.004}},
        inputs={"u": {"min": -9, "max": 9}},
        parameters={"mass": {"min": 1 - spread, "max": 1 + spread, "rate": rate}},
        disturbances={"push": {"min": -0.05, "max": 0.05}},
        next={
            "angle": "angle + 0.1 * speed",
            "speed": "speed + 0.1 * (4 * mass * sin(angle) - 0.3 * speed + u + push)",
        },
        constraints={"power": "u * speed + angle^2 <= 2"},
        cost={"Q": [1, 1], "R": [1]},
        controller={"horizon": 5},
    )
    return problem, interpreted(problem)


def law_for(stages, rest, steady, gain, open_loop=0):
    """Return the policy whose stages all apply its law."""
    law = LinearLaw(Setpoint(np.array(rest, float), np.array(steady, float)), np.array(gain, float))
    parts = law.setpoint.state, law.setpoint.input, law.gain
    return Policy(*(np.repeat(part[None], stages, axis=0) for part in parts), open_loop, law)


def worst_signs(steps, period=40):
    """Return signs, (runs, steps, 4), for the mass, the push and the two sensor errors.

    Each run drives one row of the linearised loop furthest one way, once in every period.
    """
    closed = np.array([[1, 0.1], [0.4 * np.cos(0.6), 0.97]]) + np.outer([0, 0.1], GAIN)
    pushes = np.outer([0, 1], [1, 1, *GAIN[0]])
    responses = np.array([np.linalg.matrix_power(closed, k) @ pushes for k in range(period)])
    rows = np.array([[1, 0], [0, 1], GAIN[0], [1.2, HOLD[0]]])
    signs = np.sign(rows @ responses[::-1]).transpose(1, 0, 2)
    signs[2, 0, 2:] = -1  # the input sees the sensor's errors at once
    signs = np.tile(signs, (1, steps // period, 1))
    return np.concatenate([signs, -signs, np.random.default_rng(0).choice([-1, 1], signs.shape)])


def played(policy, sample, rate, spread, steps=400):
    """Return the rows, (steps, runs, rows), from each end of the mass's range."""
    signs = np.tile(worst_signs(steps), (2, 1, 1)).transpose(1, 2, 0)
    mass = np.repeat([1 - spread, 1 + spread], signs.shape[2] // 2)
    x, rows = sample - signs[0, 2:].T * NOISE, []
    for step, (drift, push, *errors) in enumerate(signs):
        samples = x + np.transpose(errors) * NOISE
        u = np.array([policy.inputs(step, each)[0, 0] for each in samples])
        rows.append(pendulum(x, u, mass, 0.05 * push))
        x, mass = rows[-1][:, 2:], (mass + drift * rate).clip(1 - spread, 1 + spread)
    return np.array(rows)


def assert_holds(plan, rows):
    proved = plan.rows[np.minimum(range(len(rows)), plan.policy.stages), None]
    assert (proved[..., 0] <= rows).all() and (rows <= proved[..., 1]).all()


@pytest.mark.parametrize(("stages", "offset"), [(0, 0), (0, 0.05), (3, 0.1), (19, 0.2)])
@pytest.mark.parametrize("rate", [0, 0.002, None])
def test_an_adversary_stays_within_the_proved_rows_and_gets_near_them(rate, stages, offset):
    policy, sample = law_for(stages, REST, HOLD, GAIN, min(stages, 2)), REST + np.array([offset, 0])
    plan = verify(tail_claim(*leaning(rate), policy, sample))
    rows = played(policy, sample, 1 if rate is None else rate, 0.03)
    assert_holds(plan, rows)
    if not offset and rate != 0.002:  # a slow drift is proved as if it were a jump
        assert (np.ptp(plan.rows[-1], axis=1) < 1.35 * np.ptp(rows, axis=(0, 1))).all()


def test_cells_prove_a_range_that_is_too_wide_for_one_proof_and_cover_all_of_it():
    policy = law_for(12, REST, HOLD, GAIN)
    whole, cut = (verify(tail_claim(*leaning(0, 0.45), policy, REST, cells)) for cells in (1, 8))
    assert isinstance(whole, Rejection)
    assert_holds(cut, played(policy, REST, 0, 0.45, steps=200))


def test_a_parameter_that_drifts_out_of_its_cell_is_followed():
    policy = law_for(12, REST, HOLD, GAIN)
    plan = verify(tail_claim(*leaning(0.002), policy, REST, pieces=3))
    assert_holds(plan, played(policy, REST, 0.002, 0.03, steps=200))


def test_what_was_learnt_of_a_parameter_counts_for_ever_only_if_it_is_constant():
    widths = []
    for rate in (0, 0.002):
        claim = tail_claim(*leaning(rate), law_for(3, REST, HOLD, GAIN), REST)
        learnt = replace(claim, forecast=claim.forecast.within(np.ones(1), np.ones(1)))
        widths.append([np.ptp(verify(each).rows[-1, 2]) for each in (learnt, claim)])
    assert widths[0][0] < 0.6 * widths[0][1] and widths[1][0] > 0.9 * widths[1][1]


@functools.cache
def simple(next_state, push=0.01, noise=0):
    states = {"x": {"min": -1, "max": 1, "noise": noise}}
    problem = scalar(next_state, states=states, disturbances={"d": {"min": -push, "max": push}})
    return problem, interpreted(problem)


def verdict(plant, gain=0.0, steady=0.0, start=0.0, stages=3):
    """Verify three stages of no input, and then the law u = steady + gain * x."""
    law = LinearLaw(Setpoint(np.zeros(1), np.array([steady])), np.array([[gain]]))
    policy = Policy(np.zeros((stages, 1)), np.zeros((stages, 1)), np.zeros((stages, 1, 1)), 1, law)
    with np.errstate(all="ignore"):
        return verify(tail_claim(*plant, policy, np.array([start])))


@pytest.mark.parametrize("pole", [0, 0.5, -0.9, 0.99, 0.999])
def test_a_linear_plants_ending_is_the_whole_infinite_sum_and_little_more(pole):
    plan = verdict(simple("0.5 * x + u + d", 2e-4, 1e-4), gain=pole - 0.5, stages=0)
    state = (2e-4 + abs(pole - 0.5) * 1e-4) / (1 - abs(pole))
    truth = np.outer([abs(pole - 0.5) * (state + 1e-4), state], [-1, 1])
    assert (np.abs(plan.rows[-1]) >= np.abs(truth)).all()
    assert plan.rows[-1] == pytest.approx(truth, rel=0.02, abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_remainder_that_feeds_on_itself_is_bounded_only_if_it_settles(sign):
    # x = 0.9 x + 0.5 x^2 + d has a root only while d <= 0.005. Beyond that, x slowly escapes.
    model = f"0.9 * x + {sign} * 0.5 * x^2 + u + d"
    reached = sign * verdict(simple(model, 0.002)).rows[-1, 1]
    assert 1 <= reached.max() / (0.1 - np.sqrt(0.01 - 2 * 0.002)) < 1.1
    assert isinstance(verdict(simple(model, 0.00501)), Rejection)


def test_a_start_beyond_the_reach_of_a_stable_law_is_rejected():
    plant = simple("0.9 * x + x^3 + u + d", 1e-5)  # it escapes from beyond 0.3162
    assert isinstance(verdict(plant, start=0.1), CertifiedPlan)
    assert isinstance(verdict(plant, start=0.3163), Rejection)


@pytest.mark.parametrize("gain", [0.5, 0.5 + 1e-9, 0.6, -1.5, -1.6, 1e200, np.inf, np.nan])
def test_a_law_that_does_not_stabilise_is_rejected_though_every_stage_is_safe(gain):
    result = verdict(simple("0.5 * x + u + d", 1e-9), gain)
    assert np.abs(result.bounds[:-1]).max() < 1e-8 and np.isnan(result.bounds[-1]).all()


@pytest.mark.parametrize("steady", [np.nan, np.inf, 1e200, 1.001])
def test_a_steady_input_that_is_no_number_or_past_its_limit_is_rejected(steady):
    assert isinstance(verdict(simple("0.5 * x + 0.1 * u + d"), steady=steady), Rejection)


@pytest.mark.parametrize(
    ("push", "steady", "is_safe"),
    [(0.95e-3, 0, True), (1.001e-3, 0, False), (1e-5, 0.7e-3, True), (1e-5, -0.991e-3, False)],
)
def test_a_limit_that_breaks_only_after_thousands_of_steps_is_seen(push, steady, is_safe):
    result = verdict(simple("0.999 * x + u + d", push), steady=steady / (1 + is_safe))
    assert isinstance(result, CertifiedPlan) == is_safe


def test_an_overshoot_long_after_the_last_stage_is_seen():
    problem = build_problem(
        period=1,
        states={"a": {"min": -1, "max": 1}, "b": {}},
        inputs={"u": {"min": -1, "max": 1}},
        next={"a": "0.99 * a + 0.01 * b", "b": "0.99 * b + u"},
        cost={"Q": [1, 1], "R": [1]},
        controller={"horizon": 5},
    )
    enclosures, policy = interpreted(problem), law_for(3, [0, 0], [0], [[0, 0]])
    peak = max(0.01 * k * 0.99 ** (k - 1) for k in range(300))  # of a, after 99 steps from b = 1
    for share, kind in ((0.98, CertifiedPlan), (1.0001, Rejection)):
        claim = tail_claim(problem, enclosures, policy, np.array([0, share / peak]))
        assert isinstance(verify(claim), kind)


@pytest.mark.parametrize("steady", [0.04, -0.04])
def test_constraints_are_bounded_about_a_steady_state_that_is_not_where_the_plan_ends(steady):
    states, constraints = {"x": {"noise": 0.1}}, {"line": "x <= 1", "square": "x^2 <= 1"}
    problem = scalar("-0.99 * x + u", states=states, constraints=constraints)
    plan = verdict((problem, interpreted(problem)), steady=steady, stages=0)
    x = np.array([-0.1, 0.1])
    for _ in range(3):
        before, x = x, -0.99 * x + steady
        assert_holds(plan, np.column_stack([[steady] * 2, before - 1, before**2 - 1, x])[None])


def test_many_short_generators_count_in_full():
    plant = _, enclosures = simple("0.5 * x + u + d")
    claim = tail_claim(*plant, law_for(0, [0], [0], [[0]]), np.zeros(1))
    last = Zonotope(np.zeros(1), np.array([[0.1, *[1e-5] * 10_000]]))
    tube = Tube(np.empty((0, 2, 2)), last, np.array([[-0.2, 0.2]]))
    assert 0.2 <= enclosures.endings.bounds(tube, claim.policy.law, claim.forecast)[1, 1] < 0.2001


def test_a_pole_that_the_ending_may_reach_is_no_ending():
    plant = simple("0.9 * x + u + d + 1e-9 * log(0.5 - x)", 0.01)
    assert isinstance(verdict(plant), CertifiedPlan)
    assert isinstance(verdict(plant, steady=0.041), Rejection)


def test_a_very_slow_loop_does_not_fill_the_memory():
    names = [f"x{i}" for i in range(4)]
    problem = build_problem(
        period=1e-3,
        states={name: {"noise": 1e-3} for name in names},
        inputs={"u": {"min": -1, "max": 1}},
        disturbances={f"d{name}": {"min": -0.01, "max": 0.01} for name in names},
        next={name: f"0.999 * {name} + 1e-3 * (u + d{name})" for name in names},
        cost={"Q": [1] * 4, "R": [1]},
        controller={"horizon": 5},
    )
    policy = law_for(3 * 8, [0] * 4, [0], [[-0.1] * 4])
    claim = tail_claim(problem, interpreted(problem), policy, np.zeros(4))
    tracemalloc.start()
    try:
        assert isinstance(verify(claim), CertifiedPlan)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_a_claim_about_nothing_is_refused():
    claim = tail_claim(*leaning(0), law_for(3, REST, HOLD, GAIN), REST)
    forecast, ones = claim.forecast, np.ones(1)
    for change in (
        {"pieces": (0,)},
        {"start": Polytope.box(REST + 1e-3, REST)},
        {"forecast": forecast.within(ones, 0.99 * ones)},
        {"forecast": replace(forecast, lower=forecast.upper, upper=forecast.lower)},
    ):
        with pytest.raises(ValueError, match="empty set"):
            replace(claim, **change)
    for change in ({"pieces": ()}, {"policy": law_for(4, REST, HOLD, GAIN)}):
        with pytest.raises(ValueError, match="does not fit"):
            replace(claim, **change)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_a_stage_that_is_not_made_of_ordinary_numbers_is_rejected(value):
    good = law_for(10, REST, HOLD, GAIN)
    for stage, column in itertools.product((2, 9), range(5)):
        packed = good.packed.copy()
        packed[stage, column] = value
        policy = Policy(packed[:, :2], packed[:, 2:3], packed[:, None, 3:], 1, good.law)
        with np.errstate(all="ignore"):
            assert isinstance(verify(tail_claim(*leaning(0), policy, REST)), Rejection)


def test_a_sample_in_the_tubes_box_gets_no_input_that_the_proof_excludes():
    policy = law_for(3, REST, HOLD, GAIN)
    plan = verify(tail_claim(*leaning(0), policy, REST + np.array([0.1, 0])))
    corners = np.array([*itertools.product(*plan.bounds(100, 1)[0])])
    due = [plan.inputs(101, corner) for corner in corners]
    lower, upper = plan.rows[-1, 0]
    assert [each is not None for each in due] == [
        lower <= policy.law.input(corner)[0] <= upper for corner in corners
    ]
    assert any(each is None for each in due)
