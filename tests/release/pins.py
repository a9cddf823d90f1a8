"""Describes problems and bags as plain values, and compares those with what a release recorded."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

RELEASES = sorted(Path(__file__).parent.glob("v[0-9]*"))

SETTINGS = (
    "horizon max_interval beta beta_max trigger_slack adapt estimator on_violation delay_steps "
    "spare_steps time_budget"
)
DECISION = (
    "step state inputs interval spare_inputs committed status certified message beta values "
    "parameter_bounds tube target seconds cutoff"
)


def stored(pattern):
    """Return the matching paths of every release, as parameters of a test."""
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths, f"no release has {pattern}"
    return [pytest.param(path, id=f"{path.parents[1].name}-{path.stem}") for path in paths]


def record_path(path):
    """Return the file that says what the release itself read from a problem file or a bag."""
    return path.parents[1] / "expected" / path.parent.name / f"{path.stem}.json"


def recorded(path):
    return json.loads(record_path(path).read_text())


def assert_holds(found, expected, where="", tolerance=1e-9):
    """Check that all of `expected` is in `found`, which may have further keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{where}.{key} is missing"
            assert_holds(found[key], value, f"{where}.{key}", tolerance)
    elif isinstance(expected, list):
        assert isinstance(found, list) and len(found) == len(expected), f"{where} is {found!r}"
        for index, value in enumerate(expected):
            assert_holds(found[index], value, f"{where}[{index}]", tolerance)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=tolerance, abs=tolerance), where
    else:
        assert (type(found), found) == (type(expected), expected), where


def plain(value):
    """Return JSON values, with a word for each number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else str(value)
    return str(value) if isinstance(value, str) else value


def attributes(thing, names):
    return None if thing is None else {name: getattr(thing, name) for name in names.split()}


def describe_problem(problem):
    """Return all that a problem says. Its functions are given by their values at some points."""
    simulation, constraints, drift = problem.simulation, problem.constraints, problem.drift
    states, inputs = _points(problem.states), _points(problem.inputs)
    parameters, disturbances = _points(problem.parameters), _points(problem.disturbances)
    description = {
        **attributes(problem, "name period Q R"),
        "states": [attributes(it, "name min max unit noise target") for it in problem.states],
        "inputs": [attributes(it, "name min max unit rate") for it in problem.inputs],
        "parameters": [attributes(it, "name min max unit rate") for it in problem.parameters],
        "disturbances": [attributes(it, "name min max unit") for it in problem.disturbances],
        "dynamics": _values(problem.dynamics, states, inputs, parameters, disturbances),
        "setpoint": attributes(problem.setpoint, "state input"),
        "settings": attributes(problem.settings, SETTINGS),
        "terminal": attributes(problem.terminal, "P K level"),
        "parameter_faces": attributes(problem.parameter_faces, "normals offsets"),
        "disturbance_faces": attributes(problem.disturbance_faces, "normals offsets"),
        "constraints": attributes(constraints, "labels"),
        "drift": None,
        "simulation": attributes(simulation, "steps initial_state targets lost_plans"),
    }
    if constraints:
        values = _values(constraints.function, states, inputs, disturbances)
        description["constraints"]["values"] = values
    if drift:
        description["drift"] = {
            "variables": [attributes(it, "name min max") for it in drift.variables],
            "values": _values(drift.function, parameters, _points(drift.variables)),
        }
    if simulation:
        description["simulation"]["signals"] = [
            [signal.full().ravel() for signal in simulation.signals(step)] for step in (0, 3, 11)
        ]
    return plain(description)


def _points(variables):
    """Return three points within the ranges, with another share of the range for each variable."""
    lower, upper = np.clip([[it.min for it in variables], [it.max for it in variables]], -3, 3)
    shares = (np.arange(1, 4)[:, None] * 0.29 + np.arange(len(variables)) * 0.17) % 1
    return lower + shares * (upper - lower)


def _values(function, *arguments):
    return [function(*point).full().ravel() for point in zip(*arguments, strict=True)]


def describe_recording(recording):
    """Return all that a bag says."""
    run, cues = recording.run, recording.cues
    return plain(
        {
            **attributes(recording, "namespace version warnings"),
            **attributes(run, "steps truth states inputs measurements parameters disturbances"),
            **attributes(run, "cost mean_interval"),
            "problem": describe_problem(run.problem),
            "source": run.problem.source,
            "failed": run.failure is not None,
            "targets": [[step, point.state, point.input] for step, point in run.targets],
            "events": [attributes(event, "step kind message") for event in run.events],
            "timeline": [attributes(event, "step kind") for event in run.timeline],
            "triggers": [attributes(decision, DECISION) for decision in run.triggers],
            "cues": {
                **attributes(cues, "count reset follow routes"),
                "applied": [cues.applied[index] for index in range(len(run.triggers))],
            },
        }
    )
