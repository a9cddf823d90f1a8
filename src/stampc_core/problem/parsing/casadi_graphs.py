"""A user's CasADi expressions, as plain operations on scalar symbols that are matched by name."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping

import casadi
from casadi import MX, SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import advice
from stampc_core.problem.parsing.interpolants import LookUp, Polyline
from stampc_core.problem.parsing.lowering import lowered
from stampc_core.problem.wording import quoted, suggestion


def scalar_graph(source: SX | MX, look_up: LookUp = Polyline.at) -> SX:
    """Return a dense copy in plain operations. The entries of a symbol `x` are `x_0`, `x_1`...

    Args:
        look_up: Makes the value of each interpolant's curve.
    """
    symbols = casadi.symvar(source)
    arguments = [SX.sym(symbol.name(), *symbol.shape) for symbol in symbols]
    named: dict[str, SX] = {}  # symbols with one name stand for one value
    for argument in arguments:
        for index, entry in enumerate(argument.nonzeros()):
            argument.nz[index] = named.setdefault(entry.name(), entry)
    function = casadi.Function("given", symbols, [source])
    return casadi.densify(lowered(function, arguments, look_up)[0])


def rebound(source: SX | MX, scope: Mapping[str, SX]) -> SX:
    """Rebuild a graph of any shape on the values of `scope`, which are matched by name."""
    graph = scalar_graph(source)
    symbols = casadi.symvar(graph)
    arguments = [_matched(symbol.name(), scope) for symbol in symbols]
    return SX(casadi.Function("given", symbols, [graph]).call(arguments)[0])


def entry_of(name: str, wholes: Container[str]) -> tuple[str, int] | None:
    """Split `A_3` into `A` and 3, if `A` is one of the wholes. CasADi counts down the columns."""
    parts = re.fullmatch(r"(.+)_(0|[1-9][0-9]{0,8})", name)
    return (parts[1], int(parts[2])) if parts and parts[1] in wholes else None


def _matched(name: str, scope: Mapping[str, SX]) -> SX:
    if name in scope:
        if (count := scope[name].numel()) != 1:
            raise ProblemError(
                f"the symbol {quoted(name)} is a scalar, but here that name has {count} entries"
            )
        return scope[name]
    if (entry := entry_of(name, scope)) is None:
        if name in ("t", "time") and "k" not in scope:
            raise ProblemError(f"unknown name {quoted(name)}; {advice.TIME}")
        way = ", and a vector for a variable with a 'size'" if name.endswith("_0") else ""
        raise ProblemError(
            f"unknown name {quoted(name)}; {suggestion(name, scope)} (a CasADi symbol stands for "
            f"what is declared under its own name{way})"
        )
    whole, index = entry
    if (count := scope[whole].numel()) == 1 or index >= count:
        raise ProblemError(
            f"unknown name {quoted(name)}: the symbol {quoted(whole)} has more entries than the "
            f"{count} declared; check its 'size'"
        )
    return scope[whole][index]
