from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from stampc_core.errors import TerminalError
from stampc_core.problem import load_problem
from stampc_core.problem.augmentation import augmented
from stampc_core.verification.terminal import with_proved_terminal
from stampc_core.verification.terminal.quantities import PlantModel
from stampc_core.verification.terminal.shaping import Shaper
from support.problems import cart, chain, heavy_r, scalar
from support.terminals import assert_sampled_safety

CASES = {
    "cart": lambda: cart("terminal=null"),
    "bump": lambda: load_problem("bump", ["terminal=null"]),
    "rate and constraint": lambda: cart(
        "inputs.force.rate=0.5", "constraints=[position^2 + velocity^2 <= 1]"
    ),
    "heavy R": heavy_r,
    "no limits or uncertainty": lambda: scalar("2 * x + u", states={"x": {}}, inputs={"u": {}}),
    "no weight on the state": lambda: scalar("1.1 * x + u", cost={"Q": 0, "R": 1}),
    "input at its limit": lambda: scalar(inputs={"u": {"min": 0, "max": 1}}),
    "millimetres": lambda: scalar(
        "x + 1000 * (u + d)",
        states={"x": {"min": 1e4, "max": 2e4, "target": 1.5e4}},
        disturbances={"d": {"min": -0.1, "max": 0.1}},
    ),
    "pendulum": lambda: load_problem("pendulum"),
    "quadrotor": lambda: load_problem("quadrotor"),
    "chain of 12 states": lambda: chain(6),
}


@pytest.mark.parametrize("case", CASES)
def test_a_designed_set_is_safe_at_sampled_points(case):
    assert_sampled_safety(with_proved_terminal(augmented(CASES[case]())))


def test_the_designed_cost_falls_by_the_stage_cost_and_stays_near_the_optimal_one():
    problem = with_proved_terminal(cart("terminal=null"))
    (a, b), p, k = PlantModel(problem).linearised, problem.terminal.P, problem.terminal.K
    change = (a + b @ k).T @ p @ (a + b @ k) - p + problem.Q + k.T @ problem.R @ k
    assert np.linalg.eigvalsh(change).max() < 1e-3
    assert np.trace(p) < 8 * np.trace(solve_discrete_are(a, b, problem.Q, problem.R))


def test_a_free_state_that_settles_by_itself_does_not_inflate_the_others_terminal_cost():
    lagged = cart(
        "terminal=null",
        "states.lag={}",
        "next.lag=0.5 * lag",
        "cost.Q=[0.64, 0.64, 1]",
        "simulation=null",
    )
    plain_cost, cost = (
        with_proved_terminal(each).terminal.P[0, 0] for each in (cart("terminal=null"), lagged)
    )
    assert cost < 3 * plain_cost


def test_the_designed_set_is_larger_than_the_carts_published_one():
    given, designed = cart().terminal, with_proved_terminal(cart("terminal=null")).terminal
    assert np.linalg.det(designed.P / designed.level) < np.linalg.det(given.P / given.level)


@pytest.mark.parametrize("name", ["cart", "lane"])
def test_the_last_bits_in_which_machines_differ_do_not_change_the_design(name):
    problem = load_problem(name, ["terminal=null"] if name == "cart" else [])
    first, second = (
        with_proved_terminal(replace(problem, Q=problem.Q * factor)).terminal
        for factor in (1, 1 + 4e-16)
    )
    assert (first.P.tolist(), first.K.tolist()) == (second.P.tolist(), second.K.tolist())


def test_the_gradient_of_the_merit_matches_finite_differences():
    problem = cart()
    plant = PlantModel(problem)
    axes, shaper = 0.5 * plant.region(problem.terminal).axes, Shaper(plant, 1e-3, 0.4)
    direction = 1e-6 * np.random.default_rng(0).normal(size=axes.shape)
    change = (shaper.merit(axes + direction)[0] - shaper.merit(axes - direction)[0]) / 2
    assert (shaper.merit(axes)[1] * direction).sum() == pytest.approx(change, rel=0.02)


def test_a_plant_that_cannot_be_stabilised_is_refused_by_naming_the_state():
    problem = cart("terminal=null", "next.position=1.2 * position")
    with pytest.raises(TerminalError, match=r"cannot be stabilised.* mode of position.* by 1\.2 "):
        with_proved_terminal(problem)


def test_an_unstable_plant_whose_input_rests_at_a_limit_is_refused_for_that_reason():
    with pytest.raises(TerminalError, match="u is at its limit at rest"):
        with_proved_terminal(scalar("2 * x + u", inputs={"u": {"min": 0, "max": 1}}))


def test_a_failed_design_says_which_limit_and_which_uncertainty_are_in_the_way():
    problem = cart("terminal=null", "disturbances.push={min: -4, max: 4}")
    with pytest.raises(TerminalError, match=r"limits of force.* matters most is push.* at \d+%"):
        with_proved_terminal(problem)
