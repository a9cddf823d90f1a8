"""No answer of a solver can make a certified input unsafe.

The answers are corrupted for the master problem, for the steps along a path with a backup tail, and
for the estimator's linear programs alike. Only what a `Decision` holds is judged, on plants that
are written here in NumPy.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

from stampc_core import Budget, Status
from stampc_core.minmax.master import Master
from stampc_core.numerics import translation
from stampc_core.numerics.simplex import Tableau
from stampc_core.tightening import sqp
from support import plants
from support.loops import shipped
from support.problems import JUMPING_LOAD

FAULTS = {
    "less by 1e-9": lambda values, random: values - 1e-9,
    "more by 1e-6": lambda values, random: values + 1e-6,
    "inaccurate": lambda values, random: values + 1e-2 * random.normal(size=values.shape),
    "random": lambda values, random: random.normal(size=values.shape),
    "huge": lambda values, random: random.normal(size=values.shape) * 1e150,
    "NaN": lambda values, random: np.where(random.random(values.shape) < 0.3, np.nan, values),
}


@dataclass
class Plant:
    """A plant and its declared bounds, each symmetric about zero."""

    problem: tuple
    step: object
    starts: list
    state_limit: float  # on the first state
    input_limit: float
    parameter: float
    rate: float
    disturbance: float
    noise: tuple = (0.0,)


CART = {"step": plants.cart, "state_limit": 2, "input_limit": 4.5}
CART |= {"parameter": 0.15, "rate": 0.008, "disturbance": 0.1}
PLANTS = {
    "cart": Plant(("cart",), starts=[(0, 4), (1.3, 1.5), (-1.9, 5.5), (1.9, -5)], **CART),
    "cart with a backup tail": Plant(
        ("cart", "terminal=null"), starts=[(0, 4), (1.3, 1.5), (-1.9, 5.5), (1.9, -5)], **CART
    ),
    "cart with noise, delay and spares": Plant(
        (
            *("cart", "terminal=null", "states.position.noise=0.005", "controller.delay_steps=1"),
            *("controller.max_interval=3", "controller.spare_steps=1"),
        ),
        starts=[(1, 1), (-1, 1), (0.5, 2)],
        noise=(0.005, 0),
        **CART,
    ),
    "hoist": Plant(("hoist",), plants.hoist, [(0.4, 0), (-0.3, 0.5)], 2, 9, 0.1, 0.0005, 0.05),
    "jumping load": Plant(
        (JUMPING_LOAD, "controller.spare_steps=2"), plants.jumping_load, [(1.7,)], 1.8, 5, 1, 2, 0
    ),
}


@pytest.fixture
def corrupt(monkeypatch):
    """Makes a share of the solvers' answers faulty."""
    solvers = [
        (sqp, "step_along", sqp.step_along, ("points", "feedback")),
        (Master, "step", Master.step, ("move", "multipliers")),
    ]
    multipliers, ray = Tableau.multipliers, Tableau.ray
    for entry in translation.entries:  # the linear programs can be reached only in Python
        if entry.function.__module__.endswith(("linear_program", "consistency", "polytope")):
            monkeypatch.setattr(entry, "run", entry.function)

    def install(fault, share, random):
        def faulty(solve, fields=()):
            def answer(*arguments):
                found = solve(*arguments)
                if random.random() >= share:
                    return found
                if not fields:
                    return FAULTS[fault](found, random)
                return found._replace(
                    **{name: FAULTS[fault](getattr(found, name), random) for name in fields}
                )

            return answer

        for owner, name, solve, fields in solvers:
            monkeypatch.setattr(owner, name, faulty(solve, fields))
        monkeypatch.setattr(Tableau, "multipliers", faulty(multipliers))
        monkeypatch.setattr(Tableau, "ray", faulty(ray))

    return install


def judge(plant, decision, state, parameter, random):
    """Play all certified inputs under many admissible futures, and return the most harmful one."""
    played = np.concatenate([decision.committed, decision.inputs, decision.spare_inputs])
    assert np.abs(played).max() <= plant.input_limit
    signs = random.choice([-1.0, 1.0], (200, len(played), 2, 1))
    signs[:4] = np.array([*itertools.product([-1, 1], repeat=2)])[:, None, :, None]
    signs[100:] *= random.random(signs[100:].shape)
    states, parameters = [np.tile(state, (200, 1))], [np.full((200, 1), parameter)]
    for applied, (drift, push) in zip(played, signs.transpose(1, 2, 0, 3), strict=True):
        states.append(plant.step(states[-1], applied, parameters[-1], plant.disturbance * push))
        drifted = parameters[-1] + plant.rate * drift
        parameters.append(drifted.clip(-plant.parameter, plant.parameter))
    states = np.array(states)
    assert np.abs(states[..., 0]).max() <= plant.state_limit
    assert (decision.tube[:, None, :, 0] <= states).all()
    assert (states <= decision.tube[:, None, :, 1]).all()
    worst = np.abs(states[..., 0]).sum(axis=0).argmax()
    return states[decision.interval, worst], parameters[decision.interval][worst, 0]


def run(plant, controller, start, random, triggers=8):
    """Return the statuses of a run. After one certified decision, all must be."""
    controller.reset()
    state, statuses = np.array(start, dtype=float), []
    parameter = plant.parameter * random.choice([-1, 1])
    for _ in range(triggers):
        sample = state + random.choice([-1, 1]) * np.array(plant.noise)
        decision = controller.step(sample, budget=Budget(checkpoints=60))
        if not decision.certified:
            assert not statuses, decision.message
            assert decision.status is Status.STOPPED and not decision.interval
            break
        statuses.append(decision.status)
        assert decision.status is not Status.VIOLATION, decision.message
        lower, upper = decision.parameter_bounds[0]
        assert lower <= parameter <= upper
        state, parameter = judge(plant, decision, state, parameter, random)
    return statuses


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", PLANTS)
def test_no_certified_input_breaks_a_limit(name, fault, corrupt):
    plant, statuses = PLANTS[name], []
    controller = shipped(*plant.problem)
    for seed, (share, start) in enumerate(itertools.product([0.15, 0.5, 1], plant.starts)):
        random = np.random.default_rng(seed)
        corrupt(fault, share, random)
        statuses += run(plant, controller, start, random)
    assert len(statuses) >= 8  # or the judge has had nothing to judge


@pytest.mark.parametrize("fault", ["random", "huge", "NaN"])
@pytest.mark.parametrize("name", PLANTS)
def test_a_solver_that_breaks_after_the_first_plan_leaves_certified_inputs(name, fault, corrupt):
    plant, random = PLANTS[name], np.random.default_rng(0)
    controller, state = shipped(*plant.problem), np.array(plant.starts[0], dtype=float)
    parameter, statuses = plant.parameter, []
    for _ in range(10):
        decision = controller.step(state, budget=Budget(checkpoints=200 if not statuses else 20))
        assert decision.certified, decision.message
        statuses.append(decision.status)
        state, parameter = judge(plant, decision, state, parameter, random)
        corrupt(fault, 1, random)
    assert fault == "random" or Status.FALLBACK in statuses


def test_a_tiny_error_in_every_answer_changes_next_to_nothing(corrupt):
    plant, random = PLANTS["cart"], np.random.default_rng(0)
    exact, controller = shipped("cart").step([0, 4]), shipped("cart")
    corrupt("less by 1e-9", 1, random)
    decision = controller.step([0, 4])
    assert decision.status is Status.OPTIMAL
    assert decision.inputs == pytest.approx(exact.inputs, abs=1e-3)
    for friction in (-0.15, 0.15):
        judge(plant, decision, np.array([0.0, 4.0]), friction, random)
