"""The keys `cost.outputs` and `reference`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import frozen
from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.definitions import leaves, names_used
from stampc_core.problem.parsing.matrices import shape_text
from stampc_core.problem.parsing.schema import ProblemSection
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.symbols import Symbols, column, refuse_others
from stampc_core.problem.parsing.values import by_name, numbers_by_name, refuse_unknown
from stampc_core.problem.problem import Outputs, Problem, ReferenceFormula
from stampc_core.problem.tracking import signal_names

_CHECKED_STEPS = 10_000


def read_outputs(
    section: ProblemSection, symbols: Symbols, constants: Scope
) -> tuple[Outputs | None, list[tuple[str, SX]]]:
    """Return the weighted definitions, and each with its key. A vector becomes its entries."""
    given = section.cost.outputs
    for name in given:
        if name in section.states or name in section.inputs or name in constants.vectors:
            cause = "only definitions go here; a state's weight is in Q, and an input's in R"
            raise ProblemError(cause, f"cost.outputs.{name}")
    refuse_unknown(given, list(section.definitions), "definition", "cost.outputs")
    values: dict[str, SX] = {}
    keyed = []
    for name in given:
        value, key = symbols.scope[name], f"cost.outputs.{name}"
        if not value.is_vector():
            raise ProblemError(f"must be a number or a vector, not {shape_text(value)}", key)
        members = [name]
        if not value.is_scalar():
            members = constants.vectors[name] = [f"{name}_{i}" for i in range(value.numel())]
            for member in set(members) & symbols.scope.keys():
                raise ProblemError(f"the name of its entry {member} is already used", key)
        if not casadi.depends_on(value, casadi.vertcat(symbols.x, symbols.u)):
            raise ProblemError("depends on no state and no input", key)
        values |= dict(zip(members, casadi.vertsplit(casadi.vec(value)), strict=True))
        keyed += [(key, values[member]) for member in members]
    if not values:
        return None, keyed
    if len(values) > limits.VARIABLES:
        raise ProblemError(f"has more entries than the limit of {limits.VARIABLES}", "cost.outputs")
    arguments = [symbols.x, symbols.u, symbols.v]
    refuse_others(keyed, arguments, "states, inputs, parameters")
    weights = numbers_by_name(dict(given), list(values), "output", "cost.outputs", constants)
    for name, weight in weights.items():
        if weight < 0:
            raise ProblemError(f"must be at least 0, not {weight:g}", f"cost.outputs.{name}")
    function = casadi.Function("outputs", arguments, [column(values.values())])
    return Outputs(function, tuple(values), frozen([*weights.values()])), keyed


def read_reference(
    section: ProblemSection, problem: Problem, constants: Scope
) -> ReferenceFormula | None:
    """Return the file's reference, which is checked over the length of its simulation."""
    given, names = section.reference, signal_names(problem)
    if not given:
        return None
    for name, source in given.items():
        key = f"reference.{name}"
        if name in section.definitions and name not in section.cost.outputs:
            raise ProblemError("give this definition a weight under cost.outputs", key)
        if name in section.inputs:
            raise ProblemError("to track an input, make it a definition under cost.outputs", key)
        if "t" in constants and any("t" in names_used(each) for each in leaves(source)):
            raise ProblemError("t is the time here, so rename the constant t", key)
    scope = Scope(constants)
    scope["t"], scope.is_signal = SX.sym("t"), True
    values = _by_name(given, names, scope)
    function = casadi.Function("reference", [scope["t"]], [column(values.values())])
    if function.n_instructions() > limits.SIGNAL_OPERATIONS:
        raise ProblemError(
            f"passes the limit of {limits.SIGNAL_OPERATIONS} operations", "reference"
        )
    reference = ReferenceFormula(tuple(values), function)
    steps = min(section.simulation.steps if section.simulation else 1, _CHECKED_STEPS)
    times = frozen(problem.period * np.arange(steps))
    for step, place in np.argwhere(~np.isfinite(reference.at(times)))[:1]:
        key = f"reference.{reference.names[place]}"
        raise ProblemError(f"is not a finite number at t = {times[step]:g}", key)
    return reference


def _by_name(given: Mapping[str, Any], names: list[str], scope: Scope) -> dict[str, SX]:
    try:
        return by_name(dict(given), names, "state or output", "reference", scope, partial=True)
    except ProblemError as error:
        if not error.cause.startswith("unknown name"):
            raise
        cause = f"{error.cause.partition(';')[0]}; a reference may use constants, and t in seconds"
        raise ProblemError(cause, error.key) from None
