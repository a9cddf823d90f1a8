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
from stampc_core.simulation.motion import Conditions, PlantMotion

FORMAT, FINE_FORMAT = 1, 2
_TABLES = ("initial_state", "parameters", "disturbances", "noise")


@dataclass(frozen=True, eq=False)
class Case:
    """The signals of a run, one row a step, and the triggers at which the solver was made to fail.

    A run that stopped early has fewer rows than `steps`. A case holds the values and not the
    seed, so it stays the same when the controller changes. `changes` are the references and stops
    that took the place of the file's. A finely integrated run has `timing`: each step's latency,
    and then the offset of each reading.
    """

    initial_state: Array
    parameters: Array
    disturbances: Array
    noise: Array
    failed_triggers: tuple[int, ...]
    steps: int
    changes: tuple[tuple[int, Changes], ...] = ()
    timing: Array | None = None


class ScriptedPlant:
    """A plant that plays a case. With `fine` it is integrated finely, even if the case was not."""

    def __init__(self, problem: Problem, case: Case, fine: bool = False) -> None:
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
        self._case, self._step = case, 0
        self._timing = (
            np.zeros((1, 1 + len(problem.states))) if case.timing is None else case.timing
        )
        self.motion = PlantMotion(problem, case.initial_state, fine or case.timing is not None)

    @property
    def state(self) -> Array:
        """The true state."""
        return self.motion.state

    def measure(self) -> Array:
        """Return what the sensor reads."""
        values = self.motion.read(self._row(self._timing)[1:], self._coming())
        return np.asarray(values + self._row(self._case.noise))

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""
        conditions = self._coming()
        self.motion.advance(input, conditions)
        self._step += 1
        return conditions.parameters, conditions.disturbances

    def _coming(self) -> Conditions:
        uncertainty = self._row(self._case.parameters), self._row(self._case.disturbances)
        return Conditions(*uncertainty, float(self._row(self._timing)[0]))

    def _row(self, table: Array) -> Array:
        return np.asarray(table[min(self._step, len(table) - 1)])


def save_case(case: Case, problem: Problem, folder: Path, name: str) -> Path:
    """Write a case and its problem to a new file in the folder. No file is ever replaced."""
    content = {"format": FORMAT, "problem": problem_text(problem)} | case_to_json(case)
    folder.mkdir(parents=True, exist_ok=True)
    path, copy = folder / f"{name}.json", 1
    while path.exists():
        copy += 1
        path = folder / f"{name}-{copy}.json"
    with path.open("x", encoding="utf-8") as file:
        json.dump(content, file)
    return path


def case_to_json(case: Case) -> dict[str, Any]:
    """Return what a case's file holds, apart from the problem."""
    content = {"format": FORMAT, "failed_triggers": case.failed_triggers, "steps": case.steps}
    if case.changes:
        content["references"] = [_written(*pair) for pair in case.changes]
    if case.timing is not None:
        content |= {"format": FINE_FORMAT, "timing": case.timing.tolist()}
    return content | {table: getattr(case, table).tolist() for table in _TABLES}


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


def case_from_json(content: dict[str, Any]) -> Case:
    """Undo `case_to_json`, or raise KeyError, TypeError or ValueError."""
    start, *tables = (frozen(content[table]) for table in _TABLES)
    if start.ndim != 1 or any(table.ndim != 2 or not len(table) for table in tables):
        raise ValueError("its tables have the wrong shapes")
    failed = tuple(map(int, content["failed_triggers"]))
    changes = tuple(map(_read, content.get("references", ())))
    timing = frozen(content["timing"]) if content["format"] == FINE_FORMAT else None
    if timing is not None and not (
        timing.shape[1:] == (1 + len(start),)
        and np.isfinite(timing).all()
        and (timing[:, 0] >= 0).all()
    ):
        raise ValueError("each row of its timing needs a latency, and an offset for each state")
    steps = int(content["steps"])
    return Case(start, tables[0], tables[1], tables[2], failed, steps, changes, timing)


def load_case(path: Path) -> tuple[Case, str]:
    """Return a saved case and the text of its problem."""
    try:
        content = json.loads(path.read_bytes())
        if content["format"] not in (FORMAT, FINE_FORMAT):
            raise InputError(f"{path}: format {content['format']} needs a later release of stampc")
        return case_from_json(content), str(content["problem"])
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a case that `stampc stress` saved: {error}") from None
