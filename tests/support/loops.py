"""Controllers and closed loops for the tests of the method."""

import functools
import json
from pathlib import Path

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
