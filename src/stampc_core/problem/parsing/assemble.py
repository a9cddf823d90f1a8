"""From a tree of keys to a checked problem. Files and Python both come through here."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.cruising import uses
from stampc_core.problem.observability import require_observable
from stampc_core.problem.online import online_vector
from stampc_core.problem.parsing import model
from stampc_core.problem.parsing.angle_checks import with_angles_checked
from stampc_core.problem.parsing.constraints import read_constraints, read_faces
from stampc_core.problem.parsing.cost_section import read_input_weights, weight
from stampc_core.problem.parsing.definitions import read_constants
from stampc_core.problem.parsing.domain import Domain, check_drift
from stampc_core.problem.parsing.integration import integrated
from stampc_core.problem.parsing.operations import Operations
from stampc_core.problem.parsing.schema import (
    ControllerSection,
    ProblemSection,
    Section,
    check_outline,
)
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.sensing import check_sensing, with_initial, with_timing_checked
from stampc_core.problem.parsing.simulation_section import read_simulation
from stampc_core.problem.parsing.steady_state import with_guess, with_steady_state
from stampc_core.problem.parsing.symbols import Symbols, column, declare, names_of, read_online
from stampc_core.problem.parsing.tracking_sections import read_outputs, read_reference
from stampc_core.problem.parsing.values import matrix, read_array
from stampc_core.problem.parsing.vector_variables import read_sections
from stampc_core.problem.problem import (
    Disturbance,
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
from stampc_core.sets.graph import require_covered

_V = TypeVar("_V", bound=Variable)

FORMAT_2_BETA_MAX = 2.0
# All that the formats differ in. Those of format 1 are the defaults of `Settings`.
_DEFAULTS: dict[int, dict[str, Any]] = {
    1: {"beta_max": Settings.beta_max},
    2: {
        "beta_max": FORMAT_2_BETA_MAX,
        "trigger_slack": "auto",
        "steady_input": "learned",
        "allocation": "least_cost",
    },
}


def assemble(tree: Any) -> Problem:
    """Check every key and return the problem, or raise a ProblemError about the first fault."""
    with np.errstate(all="ignore"):  # what overflows is refused, with its key
        try:
            return _assembled(tree)
        except ProblemError as error:
            raise _with_online_advice(error, tree) from None


def _with_online_advice(error: ProblemError, tree: Any) -> ProblemError:
    """Explain an online value that stands where only a constant may."""
    online = tree.get("online") if isinstance(tree, dict) else None
    if not isinstance(online, dict) or error.key.startswith(("online", "simulation.online")):
        return error
    for name in online:
        is_unknown = error.cause.startswith(f"unknown name '{name}'")
        if is_unknown or error.cause.endswith(f"not '{name}'"):
            cause = f"{name} is an online value, which only constraints may use, as in x <= {name}"
            return ProblemError(cause, error.key)
    return error


def _assembled(tree: Any) -> Problem:
    check_outline(tree)
    constants = read_constants(tree)
    section = read_sections(tree, constants)
    constants.ledger.guards_roots = section.format >= 2
    online = read_online(section, constants)
    symbols = declare(section, constants, online)
    equations = model.read_equations(section, symbols)
    right_side = column(equations.values())
    constraints, rows = read_constraints(section.constraints, symbols, online_vector(online))
    outputs, weighted = read_outputs(section, symbols, constants)
    operations = Operations([*equations.items(), *rows, *weighted])
    named = [name for name in symbols.scope if name in section.definitions]
    operations.refuse_unbounded([(f"definitions.{name}", symbols.scope[name]) for name in named])
    problem = _outline(section, constants, symbols, right_side)
    problem = replace(problem, constraints=constraints, outputs=outputs, online=online)
    problem = replace(problem, reference=read_reference(section, problem, constants))
    problem = replace(problem, notes=tuple(_unused(problem)))
    # A state that follows a reference needs no target, so the default of zero must not be a fault.
    listed = problem.reference.names if problem.reference else ()
    aimless = [
        name in listed and "target" not in state.model_fields_set
        for name, state in section.states.items()
    ]
    settled = functools.partial(with_steady_state, aimless=np.array(aimless))
    domain = Domain(problem, symbols, operations)
    aimed = (x for x, skip in zip(problem.states, aimless, strict=True) if not (x.free or skip))
    domain.check_at("the target", {x.name: x.target for x in aimed})
    check_drift(problem, symbols)

    if section.derivative is not None:
        problem = replace(problem, derivative=problem.dynamics)
        if any(state.free for state in problem.states):
            # The sub-steps depend on the steady state, which is the same for Euler's method.
            euler = model.plant_function(symbols, symbols.x + problem.period * right_side)
            problem = settled(replace(problem, dynamics=euler), search_widely=True)
        problem = integrated(problem, section.substeps)
        require_covered(problem.dynamics, "derivative")  # equal terms may have cancelled to zero
    if section.simulation is not None:
        simulation = read_simulation(section.simulation, problem, constants)
        problem = replace(problem, simulation=simulation)
        start = zip(section.states, simulation.initial_state, strict=True)
        domain.check_at("the initial state", dict(start), may_leave=True)
    problem = settled(problem, search_widely=section.derivative is None)
    steady = (*problem.setpoint.state, *problem.setpoint.input)
    domain.check_at(
        "the target", dict(zip((*section.states, *section.inputs), steady, strict=True))
    )
    require_observable(problem)
    return with_angles_checked(with_timing_checked(problem))


def _unused(problem: Problem) -> Iterator[str]:
    """Yield a note on each key that has no effect."""
    general = problem.constraints and problem.constraints.general
    used = uses(general, 3).any(axis=0) if general else np.zeros(len(problem.online), dtype=bool)
    for name in itertools.compress(problem.online, np.ravel(~used)):
        yield f"no constraint uses the online value {name}"
    if problem.terminal and problem.outputs:
        yield "the terminal set is not used, since it cannot be combined with cost.outputs"
    for state in (state for state in problem.states if state.measured and state.initial):
        yield f"states.{state.name}.initial is not used, since the state is measured"


def _outline(
    section: ProblemSection, constants: Scope, symbols: Symbols, right_side: SX
) -> Problem:
    """Return the problem as written: not yet integrated, and with a guess at the steady state."""
    check_sensing(section, float(constants["period"]))
    states = tuple(
        with_initial(with_guess(it)) for it in _variables(State, section.states, "states")
    )
    inputs = _variables(Input, section.inputs, "inputs")
    parameters = _variables(Parameter, section.parameters, "parameters")
    if section.drift is not None:
        _variables(Variable, section.drift.variables, "drift.variables")
    state_weight = weight(
        section.cost.Q, names_of(states), "state", "cost.Q", constants, definite=False
    )
    input_weight, rate_weights = read_input_weights(section.cost, names_of(inputs), constants)
    return Problem(
        format=section.format,
        name=section.name,
        period=float(constants["period"]),
        states=states,
        inputs=inputs,
        parameters=parameters,
        disturbances=_variables(Disturbance, section.disturbances, "disturbances"),
        dynamics=model.plant_function(symbols, right_side),
        Q=state_weight,
        R=input_weight,
        rate_weights=rate_weights,
        setpoint=Setpoint(np.array([x.target for x in states]), np.clip(0.0, *ranges(inputs))),
        settings=_settings(section.controller, _DEFAULTS[section.format]),
        terminal=_terminal(section, constants, rate_weights is not None),
        parameter_faces=read_faces(section.parameter_constraints, symbols, symbols.v, "parameter"),
        disturbance_faces=read_faces(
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


def _settings(section: ControllerSection, defaults: Mapping[str, Any]) -> Settings:
    given = section.model_dump(exclude_none=True)
    horizon, spares = section.horizon, section.spare_steps or 0
    given.setdefault("max_interval", max(1, horizon - spares - 1))
    given.setdefault("beta_max", max(defaults["beta_max"], section.beta or 0))
    settings = Settings(**{**defaults, **given})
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


def _terminal(section: ProblemSection, constants: Scope, rate_is_weighted: bool) -> Terminal | None:
    if (given := section.terminal) is None:
        return None
    states = list(section.states)
    # Under a delay or an input rate the controller's state goes on with the remembered inputs.
    limited = any(entry.rate is not None for entry in section.inputs.values())
    depth = max(section.controller.delay_steps or 0, int(limited or rate_is_weighted))
    remembered = [f"{name} {age} before" for age in range(depth, 0, -1) for name in section.inputs]
    rows = len(given.P) if isinstance(given.P, list) else 0
    if remembered and rows < len(states) and not isinstance(given.P, dict):
        rows = max(read_array(given.P, constants, "terminal.P").shape)
    if rows == len(states) + len(remembered):
        states += remembered
    return Terminal(
        P=weight(given.P, states, "state", "terminal.P", constants, definite=True),
        K=matrix(given.K, (len(section.inputs), len(states)), "terminal.K", constants),
        level=given.level,
    )
