"""A user's CasADi expressions, rebuilt on the symbols of a problem."""

from __future__ import annotations

from collections.abc import Mapping

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.wording import quoted, suggestion


def rebound(source: SX | casadi.MX, scope: Mapping[str, SX]) -> SX:
    """Rebuild a graph of any shape on the values of `scope`, which are matched by name."""
    symbols = casadi.symvar(source)
    arguments = [_matched(symbol, scope) for symbol in symbols]
    try:
        function = casadi.Function("given", symbols, [casadi.densify(source)]).expand()
    except RuntimeError:
        raise ProblemError("the MX expression cannot be expanded to scalar operations") from None
    return SX(function.call(arguments)[0])


def _matched(symbol: SX | casadi.MX, scope: Mapping[str, SX]) -> SX:
    """Return what a symbol stands for. A vector NAME may also be NAME_0, NAME_1 and so on."""
    count, name = symbol.numel(), symbol.name()
    if name in scope and scope[name].numel() == count:
        return casadi.reshape(scope[name], symbol.shape)
    names = [name] if count == 1 else [f"{name}_{index}" for index in range(count)]
    for each in names:
        if each not in scope:
            raise ProblemError(f"unknown name {quoted(each)}; {suggestion(each, scope)}")
        if scope[each].numel() != 1:
            raise ProblemError(
                f"the symbol {quoted(each)} is a scalar, but here that name has "
                f"{scope[each].numel()} entries"
            )
    return casadi.reshape(casadi.vertcat(*(scope[each] for each in names)), symbol.shape)
