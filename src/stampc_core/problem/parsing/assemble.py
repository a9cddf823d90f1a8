"""From a tree of keys to a checked problem. Files and Python both come through here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import casadi
import numpy as np
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import model
from stampc_core.problem.parsing.domain import check_domain
from stampc_core.problem.parsing.expressions import Scope
from stampc_core.problem.parsing.schema import (
    ControllerSection,
    ProblemSection,
    Section,
    check_outline,
    validated,
)
from stampc_core.problem.parsing.simulation_section import read_simulation
from stampc_core.problem.parsing.symbols import Symbols, column, declare, names_of
from stampc_core.problem.parsing.values import matrix, read_constants, weight
from stampc_core.problem.problem import (
    Disturbance,
    Faces,
    Input,
    Parameter,
    Problem,
    Setpoint,
    Settings,
    State,
    Terminal,
    Variable,
    ranges,
)
from stampc_core.problem.steady import Equilibria, nominal_uncertainty

_V = TypeVar("_V", bound=Variable)


def assemble(tree: Any) -> Problem:
    """Check every key and return the problem, or raise a ProblemError about the first fault."""
    check_outline(tree)
    constants = read_constants(tree)
    section = validated(ProblemSection, tree, constants)
    symbols = declare(section, constants)
    equations = model.read_equations(section, symbols)
    right_side = column(equations.values())
    constraints, constraint_keys = model.read_constraints(section.constraints, symbols)
    problem = replace(_outline(section, symbols, right_side), constraints=constraints)
    _check_domains(problem, symbols, equations, constraint_keys)

    if section.derivative is not None:
        point = (problem.setpoint.state, problem.setpoint.input, *nominal_uncertainty(problem))
        count = model.choose_substeps(symbols, right_side, point, problem.period, section.substeps)
        step = model.integrate(symbols, right_side, problem.period, count)
        problem = replace(problem, dynamics=model.plant_function(symbols, step))
    if section.simulation is not None:
        simulation = read_simulation(section.simulation, problem, constants)
        problem = replace(problem, simulation=simulation)
    return replace(problem, setpoint=Equilibria(problem).holding(problem.setpoint.state))


def _outline(section: ProblemSection, symbols: Symbols, right_side: SX) -> Problem:
    """Return the problem as written: not yet integrated, and with a guess at the steady input."""
    scope = symbols.scope
    constants = {name: scope[name] for name in ("pi", "period", *section.constants)}
    states = _variables(State, section.states, "states")
    inputs = _variables(Input, section.inputs, "inputs")
    parameters = _variables(Parameter, section.parameters, "parameters")
    if section.drift is not None:
        _variables(Variable, section.drift.variables, "drift.variables")
    cost = section.cost
    return Problem(
        name=section.name,
        period=float(scope["period"]),
        states=states,
        inputs=inputs,
        parameters=parameters,
        disturbances=_variables(Disturbance, section.disturbances, "disturbances"),
        dynamics=model.plant_function(symbols, right_side),
        Q=weight(cost.Q, names_of(states), "state", "cost.Q", constants, definite=False),
        R=weight(cost.R, names_of(inputs), "input", "cost.R", constants, definite=True),
        setpoint=Setpoint(np.array([x.target for x in states]), np.clip(0.0, *ranges(inputs))),
        settings=_settings(section.controller),
        terminal=_terminal(section, constants),
        parameter_faces=model.read_faces(
            section.parameter_constraints, symbols, symbols.v, "parameter"
        ),
        disturbance_faces=model.read_faces(
            section.disturbance_constraints, symbols, symbols.d, "disturbance"
        ),
        drift=model.read_drift(section.drift, parameters, symbols) if section.drift else None,
    )


def _variables(kind: type[_V], entries: Mapping[str, Section], key: str) -> tuple[_V, ...]:
    variables = tuple(kind(name, **vars(entry)) for name, entry in entries.items())
    for variable in variables:
        where = f"{key}.{variable.name}"
        if variable.min > variable.max:
            raise ProblemError(f"min ({variable.min:g}) is above max ({variable.max:g})", where)
        if variable.min == variable.max and isinstance(variable, State | Input):
            raise ProblemError(f"min equals max ({variable.max:g}), which leaves no room", where)
    return variables


def _settings(section: ControllerSection) -> Settings:
    given = section.model_dump(exclude_none=True)
    horizon, spares = section.horizon, section.spare_steps or 0
    given.setdefault("max_interval", max(1, horizon - spares - 1))
    given.setdefault("beta_max", max(Settings.beta_max, section.beta or 0))
    settings = Settings(**given)
    if settings.max_interval > horizon:
        raise ProblemError(
            f"{settings.max_interval} is longer than the horizon ({horizon})",
            "controller.max_interval",
        )
    if settings.max_interval + spares > horizon:
        raise ProblemError(
            f"max_interval ({settings.max_interval}) plus spare_steps ({spares}) is longer than "
            f"the horizon ({horizon})",
            "controller.spare_steps",
        )
    if settings.beta_max < settings.beta:
        raise ProblemError(
            f"{settings.beta_max:g} is below beta ({settings.beta:g})", "controller.beta_max"
        )
    return settings


def _terminal(section: ProblemSection, constants: Scope) -> Terminal | None:
    if (given := section.terminal) is None:
        return None
    states = list(section.states)
    # Under a delay or an input rate the controller's state goes on with the remembered inputs.
    limited = any(entry.rate is not None for entry in section.inputs.values())
    depth = max(section.controller.delay_steps or 0, int(limited))
    remembered = [f"{name} {age} before" for age in range(depth, 0, -1) for name in section.inputs]
    if isinstance(given.P, list) and len(given.P) == len(states) + len(remembered):
        states += remembered
    return Terminal(
        P=weight(given.P, states, "state", "terminal.P", constants, definite=True),
        K=matrix(given.K, (len(section.inputs), len(states)), "terminal.K", constants),
        level=given.level,
    )


def _face_violations(faces: Faces | None, point: SX) -> SX:
    return SX(0, 1) if faces is None else casadi.mtimes(faces.normals, point) - faces.offsets


def _check_domains(
    problem: Problem, symbols: Symbols, equations: Mapping[str, SX], constraint_keys: list[str]
) -> None:
    x, u, v, d = symbols.x, symbols.u, symbols.v, symbols.d
    centre, nominal_disturbance = nominal_uncertainty(problem)
    rows = problem.constraints.function(x, u, d) if problem.constraints else SX(0, 1)
    in_v, in_d = (
        _face_violations(problem.parameter_faces, v),
        _face_violations(problem.disturbance_faces, d),
    )
    target = np.clip(problem.setpoint.state, *ranges(problem.states))
    check_domain(
        [*equations.items(), *((key, rows[i]) for i, key in enumerate(constraint_keys))],
        column([x, u, v, d]),
        (*problem.states, *problem.inputs, *problem.parameters, *problem.disturbances),
        np.concatenate([target, problem.setpoint.input, centre, nominal_disturbance]),
        column([rows, in_v, in_d]),
    )
    if (drift := problem.drift) is not None:
        delta = column(SX.sym(variable.name) for variable in drift.variables)
        moved = drift.function(v, delta)
        check_domain(
            [(f"drift.next.{each.name}", moved[i]) for i, each in enumerate(problem.parameters)],
            column([v, delta]),
            (*problem.parameters, *drift.variables),
            np.concatenate([centre, np.mean(ranges(drift.variables), axis=0)]),
            in_v,
        )
