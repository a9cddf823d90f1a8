"""The finely integrated plant, against solutions in closed form."""

import math
from pathlib import Path

import numpy as np
import pytest

from stampc_core.errors import InputError
from stampc_core.problem import load_problem
from stampc_core.simulation.motion import Conditions, PlantMotion
from stampc_core.simulation.plant import SimulatedPlant
from stampc_core.simulation.stress import starts
from stampc_core.simulation.stress.adversary import STRATEGIES, Adversary
from stampc_core.simulation.stress.uncertainty import UncertaintyModel
from support.problems import scalar

SUPPORT = Path(__file__).parents[2] / "support"
TIMED = ("controller.sample_offset=0.2", "controller.latency=0.1")
NONE = np.zeros(0)


def integrator(*overrides):
    return load_problem(SUPPORT / "models" / "overshoot.yaml", overrides)


def late(latency=0.0):
    return Conditions(NONE, NONE, latency)


def flowing(rate, **sections):
    return scalar(next=None, derivative={"x": rate}, **sections)


def test_a_fine_plant_does_not_share_the_error_of_the_controllers_integrator():
    simulation = {"steps": 1, "initial_state": [1]}
    problem = flowing("u - x^3", period=0.5, substeps=1, simulation=simulation)
    coarse, fine = SimulatedPlant(problem), SimulatedPlant(problem, fine=True)
    coarse.advance([0]), fine.advance([0])
    assert fine.state[0] == pytest.approx(math.sqrt(0.5), abs=1e-11)
    assert abs(coarse.state[0] - math.sqrt(0.5)) > 1e-5


def test_a_stiff_plant_is_integrated_as_finely():
    motion = PlantMotion(flowing("5000 * (u - x)"), np.ones(1), fine=True)
    motion.advance([0.25], late())
    assert motion.state[0] == pytest.approx(0.25, abs=1e-11)
    (early,) = motion.arcs[0].states(np.array([2e-4]))
    assert early == pytest.approx(0.25 + 0.75 / math.e, abs=1e-9)


def test_dry_friction_brings_a_fine_plant_to_rest_and_holds_it():
    problem = load_problem(SUPPORT / "faults" / "dry_friction.yaml")
    motion = PlantMotion(problem, np.array([0, 0.004]), fine=True)
    for _ in range(2):
        motion.advance([0.1], Conditions(NONE, np.zeros(1)))
    assert motion.state == pytest.approx([0.004**2 / 0.2, 0], abs=1e-5)


def test_a_model_in_steps_cannot_be_integrated_finely():
    with pytest.raises(InputError, match="needs the model as 'derivative'"):
        PlantMotion(scalar(), np.zeros(1), fine=True)


def test_the_input_before_acts_until_the_latency_is_over():
    motion = PlantMotion(integrator(*TIMED), np.zeros(2))
    motion.advance([2], late(0.1))
    assert motion.state == pytest.approx([0.4**2, 0.8])
    motion.advance([-1], late(0.05))
    assert motion.state[1] == pytest.approx(0.8 + 2 * 0.05 - 0.45)


def test_an_early_reading_is_from_the_step_before_or_from_under_the_steady_input():
    motion = PlantMotion(integrator(*TIMED), np.array([0.0, 1.0]))
    assert motion.read(np.array([-0.2, -0.1]), late()) == pytest.approx([-0.2, 1])
    motion.advance([2], late())
    assert motion.read(np.array([-0.2, -0.1]), late()) == pytest.approx([0.3 + 0.09, 1.8])


@pytest.mark.parametrize(
    ("delay", "committed", "speed"), [(0, None, 1.4), (1, [-3], 1.2 - 0.3), (1, None, 1.2)]
)
def test_a_late_reading_sees_only_an_input_that_was_known(delay, committed, speed):
    motion = PlantMotion(integrator(*TIMED, f"controller.delay_steps={delay}"), np.zeros(2))
    motion.advance([2], late())
    motion.committed = committed and np.array(committed)
    assert motion.read(np.array([0, 0.2]), late(0.1)) == pytest.approx([0.25, speed])


def test_a_simulated_plant_uses_its_timing_bounds_and_keeps_them():
    plant, latencies, offsets = SimulatedPlant(integrator(*TIMED)), [], []
    for _ in range(40):
        before = plant.state[1]
        plant.advance([1])
        latencies.append(0.5 - (plant.state[1] - before))
        offsets.append(plant.measure()[1] - plant.state[1])
        plant.advance([0])
    assert 0 <= min(latencies) < 0.02 and 0.08 < max(latencies) <= 0.1
    assert -0.2 <= min(offsets) < -0.15 and 0.15 < max(offsets) <= 0.2


@pytest.mark.parametrize("strategy", STRATEGIES[:3])
def test_an_adversary_takes_its_timing_to_the_bounds(strategy):
    model = UncertaintyModel(integrator(*TIMED))
    plant = Adversary(model, np.zeros(2), strategy, np.random.default_rng(0))
    for _ in range(30):
        plant.measure(), plant.advance(np.zeros(1))
    shares = np.append(np.divide(plant.offsets, 0.2), [c.latency / 0.1 for c in plant.conditions])
    assert np.abs(shares).max() <= 1
    assert ({*shares} == {-1, 0, 1}) == (strategy != "random")


@pytest.mark.parametrize(("input", "speed"), [(-1, 0.6), (1, 1.5)])
def test_a_limit_seeking_plant_reads_early_and_brakes_late(input, speed):
    model = UncertaintyModel(integrator(*TIMED))
    plant = Adversary(model, np.array([0.3, 1.0]), "limit-seeking", np.random.default_rng(0))
    assert plant.measure()[0] == pytest.approx(0.1)
    plant.advance(np.array([input], dtype=float))
    assert plant.state[1] == pytest.approx(speed)


def test_a_state_that_is_not_measured_reads_as_nan():
    problem = integrator("states.v={measured: false, initial: [-2, 2]}")
    random = np.random.default_rng(0)
    adversary = Adversary(UncertaintyModel(problem), np.array([0.95, 1.5]), "random", random)
    for plant in (SimulatedPlant(problem), adversary):
        np.testing.assert_array_equal(plant.measure(), [0.95, np.nan])


@pytest.mark.parametrize("extreme", [False, True])
def test_it_starts_anywhere_within_initial_that_the_constraints_allow(extreme):
    hidden = "states.v={measured: false, initial: [-3, 2], min: -1}"
    model = UncertaintyModel(integrator(hidden, "constraints={braking: x + v <= 2}"))
    random = np.random.default_rng(0)

    def speeds(x):
        draws = (starts.hidden_starts(model, random, extreme) for _ in range(40))
        return np.array([starts.with_hidden(model, np.array([x, 9.0]), it)[1] for it in draws])

    assert -1 <= speeds(0).min() < -0.8 and 1.8 < speeds(0).max() <= 2
    assert ({*speeds(0)} == {-1, 2}) == extreme
    assert speeds(0.9).max() <= 1.1
