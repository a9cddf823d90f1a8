"""The correction of a set of states by a sample."""

import numpy as np
import pytest

from stampc_core.estimation.carrying import Strips
from stampc_core.estimation.state_filter import corrected_set
from stampc_core.prediction.state_set import JointSet


def position_read_as(value, noise):
    errors = np.array([noise, np.inf])
    return Strips(np.eye(2), np.array([value, 0]), errors, np.array([value, 0]), errors)


@pytest.mark.parametrize("most", [8, 100])
@pytest.mark.parametrize("seed", range(5))
def test_a_state_that_gave_the_reading_stays_in_the_set_for_its_own_parameter(seed, most):
    random = np.random.default_rng(seed)
    slopes, generators = random.normal(size=(2, 1)), random.normal(size=(2, 20))
    predicted = JointSet(np.ones(2), slopes, np.zeros(1), generators)
    parameter, directions = random.uniform(-1, 1, 1), random.normal(size=(100, 2))
    state = 1 + slopes @ parameter + generators @ np.sign(generators[seed % 2])
    found = corrected_set(predicted, position_read_as(state[0] + 0.1, 0.1), np.ones(1), most)
    held = found.on(parameter, np.zeros(1))
    supports = np.abs(directions @ held.generators).sum(axis=1)
    assert (np.abs(directions @ (state - held.centre)) <= supports).all()
    assert found.generators.shape[1] <= most


def test_an_old_error_of_speed_is_removed_though_a_parameter_outweighs_it():
    # After a second an old error has moved the position by as much, and a wrong load by half.
    old = np.full((2, 50), 0.01)
    predicted = JointSet(np.zeros(2), np.array([[0.5], [1.0]]), np.zeros(1), old)
    found = corrected_set(predicted, position_read_as(0, 1e-4), np.ones(1), 100)
    assert np.abs(found.generators[1]).sum() < 0.01
