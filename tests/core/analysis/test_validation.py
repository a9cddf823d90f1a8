"""Was my model right? Each plant here is simple enough to work the answer out by hand."""

import dataclasses

import numpy as np
import pytest

from stampc_core.analysis.validation import check_model
from stampc_core.problem import parse_problem
from stampc_core.runs import Run, Triggers
from support.recordings import as_a_robot_sees_it, cart

PLANT = """
format: 1
name: plant
period: 1
states: {x: {}}
inputs: {u: {min: -9, max: 9}}
disturbances: {d: {min: -0.1, max: 0.1}}
next: {x: x + u + d}
cost: {Q: [1], R: [1]}
controller: {horizon: 3, max_interval: 2}
"""
WITH_BIAS = ("parameters={v: {min: -1, max: 1, rate: 0}}", "next.x=x + u + v + d")


def check(moves, *overrides, hidden=(), inputs=None):
    """Check a run in which the state moves by the given amounts, with no input by default."""
    problem = parse_problem(PLANT, overrides)
    states = np.concatenate([[0.0], np.cumsum(moves)])[:, None]
    states[list(hidden)] = np.nan
    inputs = np.zeros((len(moves), 1)) if inputs is None else np.array(inputs)[:, None]
    return check_model(Run(problem, states, inputs, Triggers.of(problem, []), truth=False))


def test_bounds_that_held_say_how_much_room_they_had():
    found = check([0.02, -0.06, 0.05])
    assert found.explained
    assert found.scale == pytest.approx(0.6)


def test_a_disturbance_at_its_very_bound_is_explained():
    assert check([0.1, -0.1, 0.1]).explained


def test_an_understated_bound_gives_the_first_step_and_the_scaling():
    found = check([0.05, 0.1, 0.13, 0.0, -0.25, 0.0])
    assert (found.explained, found.first_step, found.variable) == (False, 3, "x")
    assert found.miss == pytest.approx(0.03)
    assert found.scale == pytest.approx(2.5)
    assert "scaled by 2.5." in str(found)


@pytest.mark.parametrize("truth", [True, False])
def test_only_a_robots_run_is_doubted_to_have_got_its_inputs(truth):
    run = cart().run
    ignored = dataclasses.replace(run, inputs=run.inputs + 1, truth=truth)
    assert ("check that the driver was active" in str(check_model(ignored))) is not truth
    assert "driver" not in str(check_model(dataclasses.replace(run, truth=truth)))


def test_a_constant_parameter_cannot_explain_a_change():
    moves = [0.5, 0.5, 0.5, -0.1, -0.1]
    found = check(moves, *WITH_BIAS)
    assert (found.explained, found.first_step) == (False, 4)
    assert found.scale == pytest.approx(3)  # v = 0.2 leaves 0.3 either way
    assert check(moves, *WITH_BIAS, "parameters.v.rate=0.4").explained
    assert not check(moves, *WITH_BIAS, "parameters.v.rate=0.2").explained


def test_a_nonlinear_drift_is_held_to():
    halving = (WITH_BIAS[1], "parameters={v: {min: -1, max: 1}}", "drift={next: {v: v^2}}")
    assert check([0.8, 0.64, 0.4096, 0.1678], *halving).scale == pytest.approx(0, abs=1e-3)
    assert not check([0.8, 0.2, 0.8, 0.2], *halving).explained


def test_sensor_noise_explains_a_blip_but_not_a_ramp():
    noise = "states.x.noise=0.1"
    assert check([0, 0.29, -0.29, 0], noise).explained
    assert check([0.2] * 10, noise).scale == pytest.approx(1.8)


def test_states_only_at_triggers_give_the_disturbance_every_step_between():
    assert check([0.25, 0, 0], hidden=[1, 2]).scale == 0.8333
    found = check([0, 0, 0, 0.45, 0, 0], hidden=[1, 2, 4, 5])
    assert (found.first_step, found.scale) == (6, pytest.approx(1.5))


def test_a_step_with_an_unknown_input_is_no_evidence():
    found = check([0.05, 7, 0.05], inputs=[0, np.nan, 0])
    assert (found.explained, found.steps) == (True, 2)
    assert check([7], inputs=[np.nan]).explained is None


def test_a_polytope_of_disturbances_is_scaled_as_a_whole():
    two = ("disturbances.e={min: -0.1, max: 0.1}", "next.x=x + u + d + e")
    assert check([0.18], *two).scale == pytest.approx(0.9)
    assert check([0.18], *two, "disturbance_constraints=[d + e <= 0.1]").scale == pytest.approx(1.8)


def test_a_disturbance_that_enters_nonlinearly():
    assert check([0.04, 0.01], "next.x=x + u + d^2").scale == pytest.approx(2, rel=1e-2)


def test_a_model_with_no_uncertainty_must_be_exact():
    exact = ("disturbances=null", "next.x=x + u")
    assert check([1, 2], *exact, inputs=[1, 2]).explained
    found = check([1, 2.5], *exact, inputs=[1, 2])
    assert (found.explained, found.first_step, found.scale) == (False, 2, None)


def test_data_outside_the_domain_of_the_model_give_no_verdict():
    logarithm = ("states.x={min: -1, max: 1}", "next.x=log(2 + x) - log(2) + u + d")
    assert check([-3, 0.1], *logarithm, inputs=[-3, 0]).explained is None


@pytest.mark.parametrize("only_at_triggers", [False, True])
def test_the_cart_as_a_robot_sees_it(only_at_triggers):
    fine, pushed = cart().run, cart("simulation.disturbances.push=0.3 * sin(k / pi)").run
    assert check_model(as_a_robot_sees_it(fine, only_at_triggers)).explained
    found = check_model(as_a_robot_sees_it(pushed, only_at_triggers))
    assert found.explained is False
    assert 2.3 < found.scale <= 3


def test_no_scaling_helps_a_state_that_no_disturbance_reaches():
    run = as_a_robot_sees_it(cart().run)
    states = run.states.copy()
    states[40:, 0] += 0.01
    found = check_model(dataclasses.replace(run, states=states))
    assert (found.first_step, found.variable, found.scale) == (40, "position", None)
    assert "No scaling" in str(found)


def test_one_bad_step_in_a_long_run_is_found():
    moves = np.random.default_rng(0).uniform(-0.1, 0.1, 60_000)
    moves[[31_007, 50_000]] = 0.12, -0.2
    found = check(moves)
    assert found.steps_fitted < found.steps == 60_000
    assert (found.first_step, found.scale) == (31_008, pytest.approx(2))
    assert "most informative" in str(found)
