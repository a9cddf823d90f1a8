"""One run's start and uncertainty, kept so that it can be run again."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import InputError
from stampc_core.problem.parsing.saving import problem_text
from stampc_core.problem.problem import Problem
from stampc_core.problem.tracking import signal_names
from stampc_core.references import Changes, Trajectory

FORMAT = 1
_TABLES = ("initial_state", "parameters", "disturbances", "noise")


@dataclass(frozen=True, eq=False)
class Case:
    """The signals of a run, one row a step, and the triggers at which the solver was made to fail.

    A run that stopped early has fewer rows than `steps`. A case holds the values and not the
    seed, so it stays the same when the controller changes. `changes` are the references and stops
    that took the place of the file's.
    """

    initial_state: Array
    parameters: Array
    disturbances: Array
    noise: Array
    failed_triggers: tuple[int, ...]
    steps: int
    changes: tuple[tuple[int, Changes], ...] = ()


class ScriptedPlant:
    """A plant that plays a case."""

    def __init__(self, problem: Problem, case: Case) -> None:
        groups = problem.states, problem.parameters, problem.disturbances, problem.states
        if any(getattr(case, n).shape[-1] != len(g) for n, g in zip(_TABLES, groups, strict=True)):
            raise InputError("the case does not fit the problem's states and uncertainty")
        listed = {
            name for _, each in case.changes if each.reference for name in each.reference.names
        }
        if unknown := listed - {*signal_names(problem)}:
            raise InputError(
                f"the case has a reference for {min(unknown)}, which the problem lacks"
            )
        self._dynamics, self._case, self._step = problem.dynamics, case, 0
        self.state = case.initial_state

    def measure(self) -> Array:
        """Return what the sensor reads."""
        return np.asarray(self.state + self._case.noise[min(self._step, len(self._case.noise) - 1)])

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""
        row = min(self._step, len(self._case.parameters) - 1)
        acted = self._case.parameters[row], self._case.disturbances[row]
        self.state = np.ravel(self._dynamics(self.state, input, *acted).full())
        self._step += 1
        return acted


def save_case(case: Case, problem: Problem, folder: Path, name: str) -> Path:
    """Write a case and its problem to a new file in the folder. No file is ever replaced."""
    source = problem_text(problem)
    content = {"format": FORMAT, "problem": source, "failed_triggers": case.failed_triggers}
    content["steps"] = case.steps
    if case.changes:
        content["references"] = [_written(*pair) for pair in case.changes]
    content |= {table: getattr(case, table).tolist() for table in _TABLES}
    folder.mkdir(parents=True, exist_ok=True)
    path, copy = folder / f"{name}.json", 1
    while path.exists():
        copy += 1
        path = folder / f"{name}-{copy}.json"
    with path.open("x", encoding="utf-8") as file:
        json.dump(content, file)
    return path


def _written(step: int, changes: Changes) -> dict[str, Any]:
    if (points := changes.reference) is None:
        return {"step": step, "stop": True}
    values = dict(zip(points.names, points.values.T.tolist(), strict=True))
    return {"step": step, "times": points.times.tolist(), "values": values}


def _read(entry: dict[str, Any]) -> tuple[int, Changes]:
    if "stop" in entry:
        return int(entry["step"]), Changes(stop=True)
    columns, times = dict(entry["values"]), frozen(entry["times"])
    values = frozen([*columns.values()]).reshape(len(columns), len(times)).T
    return int(entry["step"]), Changes(Trajectory(tuple(columns), times, values))


def load_case(path: Path) -> tuple[Case, str]:
    """Return a saved case and the text of its problem."""
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != FORMAT:
            raise InputError(f"{path}: format {content['format']} needs a later release of stampc")
        start, *tables = (frozen(content[table]) for table in _TABLES)
        if start.ndim != 1 or any(table.ndim != 2 or not len(table) for table in tables):
            raise ValueError("its tables have the wrong shapes")
        failed = tuple(map(int, content["failed_triggers"]))
        changes = tuple(map(_read, content.get("references", ())))
        case = Case(start, tables[0], tables[1], tables[2], failed, int(content["steps"]), changes)
        return case, str(content["problem"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a case that `stampc stress` saved: {error}") from None
