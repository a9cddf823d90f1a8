"""The `simulation` section: the true plant of a simulated run."""

from __future__ import annotations

from collections.abc import Mapping

import casadi
import numpy as np

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.expressions import Scope, expression, names_in
from stampc_core.problem.parsing.schema import SimulationSection, whole_number
from stampc_core.problem.parsing.symbols import column, names_of
from stampc_core.problem.parsing.values import at_key, refuse_unknown, vector
from stampc_core.problem.problem import Problem, Simulation
from stampc_core.problem.signals import signal_chunks
from stampc_core.problem.steady import nominal_uncertainty


def read_simulation(section: SimulationSection, problem: Problem, constants: Scope) -> Simulation:
    """Return the checked section. A signal that is not given stays at its nominal value."""
    states = names_of(problem.states)
    simulation = Simulation(
        steps=section.steps,
        initial_state=vector(
            section.initial_state, states, "state", "simulation.initial_state", constants
        ),
        signals=_signals(section, problem, constants),
        targets=_schedule(section, problem, constants),
        lost_plans=tuple(sorted(set(section.lost_plans))),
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
    centre, nominal_disturbance = nominal_uncertainty(problem)
    outputs = []
    for key, kind, names, defaults in (
        ("parameters", "parameter", names_of(problem.parameters), centre),
        ("disturbances", "disturbance", names_of(problem.disturbances), nominal_disturbance),
        ("noise", "state", names_of(problem.states), np.zeros(len(problem.states))),
    ):
        given = getattr(section, key)
        refuse_unknown(given, names, kind, f"simulation.{key}")
        rows = []
        for name, default in zip(names, defaults, strict=True):
            source = given.get(name, float(default))
            with at_key(f"simulation.{key}.{name}"):
                if "k" in constants and "k" in names_in(str(source)):
                    raise ProblemError("k is the step number here, so rename the constant k")
                rows.append(expression(source, {**constants, "k": k}))
        outputs.append(column(rows))
    return casadi.Function("signals", [k], outputs, ["k"], ["v", "d", "n"])


def _schedule(
    section: SimulationSection, problem: Problem, constants: Scope
) -> tuple[tuple[int, Mapping[str, float]], ...]:
    schedule = {}
    for when, target in section.targets.items():
        key = f"simulation.targets.{when}"
        with at_key(key):
            step = whole_number(when, constants)
            if step < 0 or step in schedule or not target:
                raise ProblemError("expected a step from 0 on, given once, with a target by state")
        refuse_unknown(target, names_of(problem.states), "state", key)
        for state in problem.states:
            if state.free and state.name in target:
                cause = "this state has 'target: free', so its steady value is solved for"
                raise ProblemError(f"{cause}; leave it out", f"{key}.{state.name}")
        schedule[step] = dict(target)
    return tuple(sorted(schedule.items()))
