"""stampc's own bags need no drivers file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stampc_core.errors import InputError
from stampc_core.problem import load_problem
from stampc_ros.bags import read_bag, write_bag
from stampc_ros.logs import read_logs
from support.recordings import as_a_robot_sees_it, cart

CART = load_problem("cart")
KEPT = Path(__file__).parents[2] / "release" / "v0_1_0" / "bags"


@pytest.fixture(scope="module")
def outcome():
    return cart("simulation.steps=12")


def read(folder, run, triggers, problem=CART, **options):
    write_bag(run, folder / "bag", triggers)
    return read_logs([str(folder / "bag")], problem, **options)[0]


def test_states_and_inputs_are_matched_by_name(tmp_path, outcome):
    run = outcome.run
    log = read(tmp_path, run, outcome.triggers, replace(CART, states=CART.states[::-1]))
    assert_array_equal([it.values for it in log.readings], run.states.T[::-1])
    assert_allclose(log.commands[0].times, 0.4 * np.arange(13))
    assert_array_equal(log.commands[0].values, [*run.inputs[:, 0], np.nan])
    assert log.warnings == ()


@pytest.mark.parametrize("error", [0, 0.001])
def test_the_truth_stands_in_only_for_a_sensor_that_is_exact(tmp_path, outcome, error):
    samples = as_a_robot_sees_it(outcome.run, only_at_triggers=True).states
    truth = outcome.run.states + error
    log = read(tmp_path, replace(outcome.run, states=truth, measurements=samples), outcome.triggers)
    steps = outcome.run.triggers.step if error else np.arange(13)
    assert_array_equal(log.readings[0].values, outcome.run.states[steps, 0])


def test_a_reading_counts_at_its_own_instant(tmp_path, outcome):
    triggers = [replace(it, ages=np.array([0.1, -0.05])) for it in outcome.triggers]
    log = read(tmp_path, as_a_robot_sees_it(outcome.run), triggers)
    instants = 0.4 * outcome.run.triggers.step
    assert_allclose(log.origin + log.readings[0].times, instants - 0.1)
    assert_allclose(log.origin + log.readings[1].times, instants + 0.05)
    assert log.origin + log.commands[0].times[0] == 0


def test_a_problem_with_other_names_is_refused(tmp_path, outcome):
    with pytest.raises(InputError, match=r"it has no angle\. Its run measured position, velocity"):
        read(tmp_path, outcome.run, outcome.triggers, load_problem("cartpole"))


def test_a_drivers_file_for_other_logs_does_no_harm(tmp_path, outcome):
    log = read(tmp_path, outcome.run, outcome.triggers, drivers="forward_command")
    assert len(log.readings[0].values) == 13 and "own record" in log.warnings[0]


@pytest.mark.parametrize("bag", sorted(KEPT.iterdir()), ids=lambda bag: bag.name)
def test_the_bags_of_the_first_release_are_read(bag):
    run = read_bag(bag).run
    (log,) = read_logs([str(bag)], run.problem)
    assert np.isin(run.triggers.state[:, 0], log.readings[0].values).all()
    assert_array_equal(log.commands[0].values[:-1], run.inputs[:, 0])
