"""The `simulation` section: the true plant of a simulated run."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import casadi
import numpy as np

from stampc_core.arrays import frozen
from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.definitions import leaves, names_used
from stampc_core.problem.parsing.schema import SimulationSection, is_absent, whole_number
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.symbols import column, names_of
from stampc_core.problem.parsing.values import at_key, by_name, numbers_by_name
from stampc_core.problem.problem import Problem, Simulation
from stampc_core.problem.signals import signal_chunks
from stampc_core.problem.steady import nominal_uncertainty

_Timetable = tuple[tuple[int, Mapping[str, float]], ...]


def read_simulation(section: SimulationSection, problem: Problem, constants: Scope) -> Simulation:
    """Return the checked section. A signal that is not given stays at its nominal value."""
    states = names_of(problem.states)
    start = numbers_by_name(
        section.initial_state, states, "state", "simulation.initial_state", constants
    )
    simulation = Simulation(
        steps=section.steps,
        initial_state=frozen(list(start.values())),
        signals=_signals(section, problem, constants),
        targets=_targets(section, problem, constants),
        lost_plans=tuple(sorted(set(section.lost_plans))),
        online=_schedule(section.online, "online", "online value", [*problem.online], constants),
    )
    # Only the start of a very long run is tried here, to keep loading quick.
    _, values = next(signal_chunks(simulation))
    for key, row in zip(signal_keys(problem), values.T, strict=True):
        if not np.isfinite(row).all():
            raise ProblemError(f"is not a finite number at k = {np.isfinite(row).argmin()}", key)
    return simulation


def signal_keys(problem: Problem) -> list[str]:
    """Return the key of each column of `signal_chunks`."""
    groups = {
        "parameters": problem.parameters,
        "disturbances": problem.disturbances,
        "noise": problem.states,
    }
    return [f"simulation.{key}.{each.name}" for key, group in groups.items() for each in group]


def _signals(section: SimulationSection, problem: Problem, constants: Scope) -> casadi.Function:
    k = casadi.SX.sym("k")
    scope = Scope(constants)
    scope["k"], scope.is_signal = k, True
    centre, nominal_disturbance = nominal_uncertainty(problem)
    outputs = []
    for key, kind, names, defaults in (
        ("parameters", "parameter", names_of(problem.parameters), centre),
        ("disturbances", "disturbance", names_of(problem.disturbances), nominal_disturbance),
        ("noise", "state", names_of(problem.states), np.zeros(len(problem.states))),
    ):
        given, where = getattr(section, key), f"simulation.{key}"
        values = by_name(given, names, kind, where, scope, partial=True)
        if "k" in constants:
            _refuse_k(given, where)
        outputs.append(column(map(values.get, names, map(float, defaults))))
    function = casadi.Function("signals", [k], outputs, ["k"], ["v", "d", "n"])
    if function.n_instructions() > limits.SIGNAL_OPERATIONS:
        raise ProblemError(
            f"the signals pass the limit of {limits.SIGNAL_OPERATIONS} operations", "simulation"
        )
    return function


def _refuse_k(given: Any, key: str) -> None:
    """Refuse a signal in which `k` could mean the step number or a constant."""
    entries = (
        {f"{key}.{n}": v for n, v in given.items()} if isinstance(given, dict) else {key: given}
    )
    for where, entry in entries.items():
        if any("k" in names_used(source) for source in leaves(entry)):
            raise ProblemError("k is the step number here, so rename the constant k", where)


def _targets(section: SimulationSection, problem: Problem, constants: Scope) -> _Timetable:
    names = names_of(problem.states)
    free = {state.name for state in problem.states if state.free}
    return _schedule(section.targets, "targets", "state", names, constants, free)


def _schedule(
    entries: Mapping[str, Any],
    section: str,
    kind: str,
    names: list[str],
    constants: Scope,
    free: Collection[str] = (),
) -> _Timetable:
    schedule = {}
    for when, given in entries.items():
        key = f"simulation.{section}.{when}"
        with at_key(key):
            step = whole_number(when, constants)
            if step < 0 or step in schedule or is_absent(given) or given in ({}, []):
                what = "a target by state" if kind == "state" else "values by name"
                raise ProblemError(f"expected a step from 0 on, given once, with {what}")
        schedule[step] = numbers_by_name(given, names, kind, key, constants, partial=True)
        for name in (name for name in schedule[step] if name in free):
            cause = "this state has 'target: free', so its steady value is solved for"
            raise ProblemError(f"{cause}; leave it out", f"{key}.{name}")
    return tuple(sorted(schedule.items()))
