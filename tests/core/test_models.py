"""Models as people write them, in closed loop with plants that are written apart from them."""

from pathlib import Path

import numpy as np

from stampc_core import Controller, load_problem
from support.loops import continuous, played

MODELS = Path(__file__).parents[1] / "support" / "models"


def closed_loop(name, derivative):
    """Return the states, the inputs and the mean interval, for a plant derivative(x, u, k)."""
    problem = load_problem(MODELS / f"{name}.yaml")
    plant, run = continuous(derivative, problem.period), problem.simulation
    states, inputs, decisions = played(Controller(problem), plant, run.initial_state, run.steps)
    return states, inputs, len(inputs) / len(decisions)


def test_a_thrust_map_lifts_a_carriage_across_several_of_its_segments():
    def carriage(x, u, k):
        thrust = np.interp(u[0], np.linspace(0, 1, 6), [0, 1.5, 5, 10.5, 16, 19])
        return x[1], 0.97 * thrust - 9.81 + 0.04 * np.sin(k)

    states, duties, interval = closed_loop("thrust_map", carriage)
    assert states[:, 0].max() <= 1.3 and 0.85 < states[:, 1].max() <= 1
    assert duties.min() < 0.5 and duties.max() > 0.8
    assert np.abs(states[-10:, 0] - 1.2).max() < 0.02
    assert interval > 2


def test_a_state_space_model_keeps_its_vector_limits():
    def carts(x, u, k):
        pull = (x[1] - x[0]) + 0.1 * (x[3] - x[2])
        return x[2], x[3], u[0] + pull + 0.01 * np.sin(k), (u[1] - pull - 0.008) / 2

    states, forces, interval = closed_loop("state_space", carts)
    assert (np.abs(states).max(axis=0) <= [2, 2, 0.6, 0.5]).all() and states[:, 3].min() < -0.45
    assert (np.abs(forces).max(axis=0) <= [1, 0.8]).all()
    assert 0.12 < np.abs(states[:, 0] - states[:, 1]).max() <= 0.15
    assert np.abs(states[-1]).max() < 0.02
    assert interval > 2


def test_a_mass_matrix_balances_a_pole_that_follows_the_solved_equations():
    def cart_pole(x, u, k):
        sine, cosine = np.sin(x[1]), np.cos(x[1])
        force = u[0] + 0.015 * np.sin(k / 3) - 0.15 * x[2]
        cart = (force + 0.2 * sine * (0.5 * x[3] ** 2 - 9.81 * cosine)) / (1 + 0.2 * sine**2)
        return x[2], x[3], cart, (9.81 * sine - cart * cosine) / 0.5

    states, forces, interval = closed_loop("cart_pole", cart_pole)
    assert (np.abs(states[:, :2]).max(axis=0) <= [0.6, 0.5]).all()
    assert np.abs(forces).max() <= 8
    assert np.abs(states[-10:, :2]).max() < 0.02
    assert interval > 2
