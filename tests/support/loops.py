"""Controllers and closed loops for the tests of the method."""

import functools
import json
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from stampc_core import Controller, load_problem
from stampc_core.simulation import offline

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())


@functools.cache
def _built(name, overrides):
    return Controller(load_problem(name, overrides))


def shipped(name, *overrides):
    """A controller for a shipped problem, as new. Tests share it, since building takes a while."""
    controller = _built(name, overrides)
    controller.reset()
    return controller


def simulate(controller):
    return offline.simulate(controller).run


def reference_run(entry):
    settings = [
        f"controller.{key}={json.dumps(value)}" for key, value in entry["controller"].items()
    ]
    return simulate(shipped(entry["problem"], *settings))


def continuous(rate, period):
    """Return `(x, u, k) -> x+` for a plant `rate(x, u, k)`, integrated by SciPy."""

    def step(x, u, k):
        path = solve_ivp(
            lambda _, y: rate(y, u, k), (0, period), x, "LSODA", rtol=1e-12, atol=1e-13
        )
        return path.y[:, -1]

    return step


def played(controller, plant, start, steps, error=lambda k: 0.0, **arguments):
    """Close the loop with `plant(x, u, k)`. Return the states, the inputs and the decisions."""
    states, inputs, decisions = [np.array(start, dtype=float)], [], []
    while len(inputs) < steps:
        decisions.append(controller.step(states[-1] + error(len(inputs)), **arguments))
        assert decisions[-1].certified, decisions[-1].message
        for u in decisions[-1].inputs:
            states.append(np.array(plant(states[-1], u, len(inputs))))
            inputs.append(u)
    return np.array(states), np.array(inputs), decisions
