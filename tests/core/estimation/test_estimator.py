import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stampc_core import build_problem
from stampc_core.estimation.estimator import Estimator
from stampc_core.estimation.measurement_update import SampleCheck
from stampc_core.prediction.tube import BLOCK
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.simulation.stress.adversary import STRATEGIES, Adversary, UncertaintyModel
from support.interpreted import interpreted

RANGE = {"min": -0.3, "max": 0.3}
PLANTS = {
    "one, in a denominator": {
        "parameters": {"a": RANGE | {"rate": 0.003}},
        "force": "(u - sin(x)) / (1 + a) + d",
    },
    "two, one that may jump": {
        "parameters": {"a": RANGE | {"rate": 0.002}, "b": {"min": -0.02, "max": 0.02}},
        "force": "(1 + a) * u - (1 + b) * x + d",
    },
    "two, with a nonlinear drift": {
        "parameters": {"a": RANGE, "b": RANGE},
        "drift": {
            "variables": {"wander": {"min": -0.002, "max": 0.002}},
            "next": {"a": "0.9 * sin(a) + 0.08 * b + wander", "b": "0.9 * b - 0.08 * a * cos(b)"},
        },
        "force": "(1 + a) * u - (1 + b) * x + d",
    },
    "three, in polytopes": {
        "parameters": {
            "a": RANGE | {"rate": 0},
            "b": RANGE | {"rate": 0.001},
            "c": RANGE | {"rate": 0},
        },
        "parameter_constraints": ["a + b + c <= 0.3", "a - c <= 0.4"],
        "disturbances": {"d": {"min": -0.02, "max": 0.02}, "e": {"min": -0.02, "max": 0.02}},
        "disturbance_constraints": ["d + e <= 0.02", "d + e >= -0.02"],
        "force": "(1 + a) * u - (1 + b) * tanh(x) + c + d + e",
    },
    "one, behind a noisy sensor": {
        "states": {"x": {"noise": 0.001}, "s": {"noise": 0.002}},
        "parameters": {"a": RANGE | {"rate": 0.001}},
        "force": "(1 + a) * u - x + d",
    },
}


LONG = 2 * BLOCK + 3


def problem_of(name, estimator="whole_interval", horizon=4):
    sections = dict(PLANTS[name])
    force = sections.pop("force")
    defaults = {
        "period": 0.2,
        "states": {"x": {}, "s": {}},
        "inputs": {"u": {"min": -2, "max": 2}},
        "disturbances": {"d": {"min": -0.02, "max": 0.02}},
        "next": {"x": "x + period * s", "s": f"0.8 * s + period * ({force})"},
        "cost": {"Q": [1, 1], "R": [1]},
        "controller": {"horizon": horizon, "max_interval": 4, "estimator": estimator},
    }
    return build_problem(**defaults | sections)


@functools.cache
def open_loop_of(name, horizon):
    return interpreted(problem_of(name, horizon=horizon)).open_loop


@functools.cache
def plant(name, estimator, horizon=4):
    problem = problem_of(name, estimator, horizon)
    return Estimator(problem, open_loop_of(name, horizon)), UncertaintyModel(problem)


def history(arena, seed, intervals=10, lengths=(1, 2, 3, 4)):
    """Yield (sample before, inputs, sample, true parameters of the coming steps) of a run."""
    random = np.random.default_rng(seed)
    truth = Adversary(arena, random.uniform(-1, 1, 2), STRATEGIES[seed % 3], random)
    lengths, beyond = random.choice(lengths, intervals), max(lengths)
    inputs, samples, parameters = random.uniform(-2, 2, (lengths.sum() + beyond, 1)), [], []
    for applied in inputs:
        samples.append(truth.measure())
        parameters.append(truth.advance(applied)[0])
    for end, length in zip(lengths.cumsum(), lengths, strict=True):
        yield samples[end - length], inputs[end - length : end], samples[end], parameters[end:]


def widths(estimator):
    return estimator.sets[0].upper - estimator.sets[0].lower


@pytest.mark.parametrize("method", ["last_step", "whole_interval"])
@pytest.mark.parametrize("name", PLANTS)
@settings(max_examples=9, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32))
def test_the_true_parameter_never_leaves_the_set_which_never_grows(name, method, seed):
    estimator, arena = plant(name, method)
    estimator.restart(estimator.drift_box())
    for before, inputs, sample, coming in history(arena, seed):
        predicted = estimator.sets[len(inputs) :]
        assert estimator.update(before, inputs, sample, estimator.drift_box()) == SampleCheck()
        for parameters, true in zip(estimator.sets, coming, strict=False):
            assert parameters.contains(true, 1e-11)
        for new, old in zip(estimator.sets, predicted, strict=False):
            assert new.within(old)


@pytest.mark.parametrize("name", PLANTS)
def test_the_set_shrinks_and_more_so_over_the_whole_interval(name):
    means = {}
    for method in ("last_step", "whole_interval"):
        estimator, arena = plant(name, method)
        estimator.restart(estimator.drift_box())
        seen = []
        for before, inputs, sample, _ in history(arena, 3, intervals=25):
            estimator.update(before, inputs, sample, estimator.drift_box())
            seen.append(widths(estimator)[0])
        means[method] = np.mean(seen)
    assert means["whole_interval"] < means["last_step"] < 0.4
    assert seen[-1] < 0.1


@pytest.mark.parametrize("method", ["last_step", "whole_interval"])
@pytest.mark.parametrize("name", PLANTS)
def test_intervals_longer_than_a_block_keep_the_true_parameter(name, method):
    estimator, arena = plant(name, method, LONG)
    for seed in range(3):
        estimator.restart(estimator.drift_box())
        for before, inputs, sample, coming in history(arena, seed, 3, (BLOCK, BLOCK + 1, LONG)):
            assert estimator.update(before, inputs, sample, estimator.drift_box()) == SampleCheck()
            for parameters, true in zip(estimator.sets, coming, strict=False):
                assert parameters.contains(true, 1e-11)


@pytest.mark.parametrize("steps", [BLOCK + 1, LONG])
@pytest.mark.parametrize(
    ("given", "change"), [(None, 0.001), (None, -0.001), ([[0, 0.004]], 0.004)]
)
def test_a_long_interval_teaches_while_the_parameter_drifts_at_its_rate(steps, given, change):
    estimator, _ = plant("one, behind a noisy sensor", "whole_interval", LONG)
    estimator.restart(drift := estimator.drift_box(given))
    # Every signal makes the parameter seem to lag further behind than it does.
    x, a, way = np.zeros(2), -0.1, np.sign(change)
    before, inputs = x + way * np.array([0.001, 0.002]), np.zeros((steps, 1))
    inputs[-BLOCK - 1 :] = 2
    for (u,) in inputs:
        x = np.array([x[0] + 0.2 * x[1], 0.8 * x[1] + 0.2 * ((1 + a) * u - x[0] - 0.02 * way)])
        a += change
    assert estimator.update(before, inputs, x, drift) == SampleCheck()
    assert estimator.sets[0].contains(np.array([a])) and widths(estimator)[0] < 0.1


@pytest.mark.parametrize("name", PLANTS)
def test_the_forecast_holds_the_true_parameters_and_their_drift_from_the_sample(name):
    estimator, arena = plant(name, "whole_interval")
    estimator.restart(estimator.drift_box())
    for before, inputs, sample, coming in history(arena, 1):
        estimator.update(before, inputs, sample, estimator.drift_box())
        forecast, true = estimator.forecast(6, disturbance_set(arena.problem)), np.array(coming)
        rows, count = np.minimum(range(len(true)), 6), true.shape[1]
        assert forecast.anchor.contains(true[0], 1e-11)
        assert (forecast.lower[rows, :count] <= true + 1e-11).all()
        assert (forecast.upper[rows, :count] >= true - 1e-11).all()
        assert (np.abs(true - true[0]) <= forecast.drift[rows] + 1e-15).all()


@pytest.mark.parametrize(("given", "rate"), [([[0, 0]], 0.003), ([[-0.02, 0.01]], 0.02)])
def test_the_forecast_allows_for_the_given_drift_and_for_the_problems_own(given, rate):
    estimator, arena = plant("one, in a denominator", "whole_interval")
    estimator.restart(estimator.drift_box(given))
    drift = estimator.forecast(3, disturbance_set(arena.problem)).drift
    assert drift[:, 0] == pytest.approx([0, rate, 2 * rate, np.inf])
    assert estimator.allowed_for(estimator.drift_box())
    assert not estimator.allowed_for(estimator.drift_box([[0, 0.011]]))


def test_a_sample_speaks_of_the_step_before_so_the_set_drifts_after_the_cut():
    estimator, _ = plant("one, in a denominator", "last_step")
    drift = estimator.drift_box([[-0.05, 0.05]])
    estimator.restart(drift)
    # With u = 2 from rest, s+ = 0.2 * (2 / (1 + a) + d), so s+ = 0.4 leaves a within 0.0101.
    estimator.update(np.zeros(2), np.array([[2.0]]), np.array([0, 0.4]), drift)
    assert estimator.sets[0].upper[0] >= 0.06 and estimator.sets[0].lower[0] <= -0.0599


def test_a_wider_drift_given_for_a_step_widens_the_prediction():
    estimator, arena = plant("one, in a denominator", "whole_interval")
    estimator.restart(estimator.drift_box())
    for before, inputs, sample, _ in history(arena, 0):
        estimator.update(before, inputs, sample, estimator.drift_box([[-0.003, 0.01]]))
    assert estimator.sets[3].upper - estimator.sets[0].upper == pytest.approx(0.03)
    assert estimator.sets[0].lower - estimator.sets[3].lower == pytest.approx(0.009)


@pytest.mark.parametrize(
    "inputs", [np.full((2, 1), np.nan), np.zeros((9, 1))], ids=["unknown", "long"]
)
def test_an_interval_that_cannot_be_judged_only_lets_the_set_drift(inputs):
    estimator, arena = plant("one, in a denominator", "whole_interval")
    estimator.restart(estimator.drift_box())
    for step in history(arena, 0):
        estimator.update(*step[:3], estimator.drift_box())
    before = widths(estimator)
    check = estimator.update(np.zeros(2), inputs, np.full(2, 50.0), estimator.drift_box())
    assert not check.violation and "was not checked" in check.unchecked
    assert widths(estimator) == pytest.approx(before + 0.006 * len(inputs))


def test_a_sample_inside_the_box_that_no_parameter_explains_empties_the_set():
    estimator, _ = plant("one, behind a noisy sensor", "whole_interval")
    open_loop = open_loop_of("one, behind a noisy sensor", 4)
    estimator.restart(estimator.drift_box())
    inputs = np.full((3, 1), 2.0)
    bounds = open_loop.bounds(np.zeros(2), inputs, estimator.sets)[-1]
    far_and_slow = bounds @ [0.5, 0.5] + [0.4, -0.4] * np.diff(bounds)[:, 0]
    message = estimator.update(np.zeros(2), inputs, far_and_slow, estimator.drift_box()).violation
    assert "the parameter set is empty" in message and "cheapest explanation" in message
    assert estimator.sets[0] is estimator.whole
