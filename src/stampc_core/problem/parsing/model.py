"""The plant's equations and its parameters' drift, as CasADi functions."""

from __future__ import annotations

from collections.abc import Sequence

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.schema import DriftSection, ProblemSection
from stampc_core.problem.parsing.symbols import Symbols, column, names_of, refuse_others
from stampc_core.problem.parsing.values import by_name
from stampc_core.problem.problem import Drift, Parameter, Variable


def read_equations(section: ProblemSection, symbols: Symbols) -> dict[str, SX]:
    """Return the right-hand side for each state, by its key under `next` or `derivative`."""
    if (section.next is None) == (section.derivative is None):
        raise ProblemError(
            "give exactly one of 'next' (discrete time) and 'derivative' (continuous time)", "next"
        )
    if section.derivative is None and section.substeps is not None:
        raise ProblemError("applies only to a model given as 'derivative'", "substeps")
    key = "next" if section.derivative is None else "derivative"
    given, states = getattr(section, key), list(section.states)
    values = by_name(given, states, "state", key, symbols.scope, broadcast=False)
    equations = {f"{key}.{name}": value for name, value in values.items()}
    variables = [symbols.x, symbols.u, symbols.v, symbols.d]
    refuse_others(list(equations.items()), variables, "the plant's variables")
    return equations


def plant_function(symbols: Symbols, value: SX) -> casadi.Function:
    """Return `value` as a function of (x, u, v, d)."""
    arguments = [symbols.x, symbols.u, symbols.v, symbols.d]
    return casadi.Function("dynamics", arguments, [value], ["x", "u", "v", "d"], ["next"])


def read_drift(section: DriftSection, parameters: Sequence[Parameter], symbols: Symbols) -> Drift:
    """Return the drift of all parameters. One without an equation moves within its rate."""
    names = names_of(parameters)
    equations = by_name(
        section.next, names, "parameter", "drift.next", symbols.scope, partial=True, broadcast=False
    )
    keyed = [(f"drift.next.{name}", value) for name, value in equations.items()]
    refuse_others(keyed, [symbols.v, symbols.delta], "parameters, drift variables")
    variables = [Variable(name, **vars(entry)) for name, entry in section.variables.items()]
    deltas, rows = [symbols.delta], []
    for parameter in parameters:
        name, rate = parameter.name, parameter.rate
        if name in equations:
            if rate is not None:
                cause = f"give either this equation or parameters.{name}.rate"
                raise ProblemError(cause, f"drift.next.{name}")
            rows.append(equations[name])
            continue
        deltas.append(SX.sym(f"{name}.change"))
        ends = (parameter.min, parameter.max) if rate is None else (-rate, rate)
        variables.append(Variable(f"{name}.change", *ends))
        rows.append(deltas[-1] if rate is None else symbols.scope[name] + deltas[-1])
    function = casadi.Function("drift", [symbols.v, column(deltas)], [column(rows)])
    return Drift(function, tuple(variables))
