"""A queue of many inputs keeps their size, and so leaves the Riccati equation well posed."""

import numpy as np
import pytest

from stampc_core import load_problem
from stampc_core.problem.augmentation import with_remembered_inputs
from stampc_core.problem.rest import steady_ending
from stampc_core.tightening.regulator import Regulator, RegulatorDesign


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delay", [20, 28, 32])
@pytest.mark.parametrize("name", ["cart", "pendulum", "quadrotor"])
def test_the_cost_to_go_under_a_long_delay_is_that_of_value_iteration(name, delay):
    problem = load_problem(name, [f"controller.delay_steps={delay}", "controller.horizon=40"])
    model = with_remembered_inputs(problem)
    design = RegulatorDesign(model, steady_ending(problem))
    steady = np.append(model.setpoint.state, model.setpoint.input)
    slope, states = design.slope(steady, design.parameters), len(model.states)
    expected = np.zeros((states, states))
    for _ in range(1500):
        whole = design.weight + slope.T @ expected @ slope
        coupling = whole[states:, :states]
        expected = whole[:states, :states]
        expected = expected - coupling.T @ np.linalg.solve(whole[states:, states:], coupling)
        expected = (expected + expected.T) / 2
    shares = design.sizes[len(problem.states) :] / design.sizes[-1]
    assert shares.min() > 0.01 and shares.max() < 1.01
    found = Regulator(design, steady).cost.cost_to_go
    assert np.abs(found - expected).max() <= 1e-4 * np.abs(expected).max()
