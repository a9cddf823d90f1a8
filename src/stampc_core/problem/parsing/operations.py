"""The operations of a problem's expressions as one list, each with the key that it comes from."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import advice, limits
from stampc_core.sets.graph import require_covered

_NAMES = {getattr(casadi, each): each[3:].lower() for each in dir(casadi) if each[:3] == "OP_"}


class Operations:
    """The graph of some (key, scalar) pairs. Operands come before the nodes that use them.

    Attributes:
        codes: CasADi's operation at each node.
        operands: The nodes that each node works on.
        keys: For each node, the first key whose expression holds it.
        results: The node of each expression.
        symbols: For each node, the symbols that it depends on, as bits in the order of `names`.
    """

    def __init__(self, expressions: Sequence[tuple[str, SX]]) -> None:
        values = casadi.densify(casadi.vertcat(SX(0, 1), *(value for _, value in expressions)))
        arguments = casadi.symvar(values)
        self._function = function = casadi.Function("graph", arguments, [values])
        if function.n_instructions() > limits.OPERATIONS:
            raise ProblemError(
                f"the model passes the limit of {limits.OPERATIONS} operations",
                expressions[0][0].partition(".")[0],
            )
        self.names = [symbol.name() for symbol in arguments]
        self.codes: list[int] = []
        self.operands: list[tuple[int, ...]] = []
        self.symbols: list[int] = []
        self.keys: list[str] = []
        self.results: list[int] = []
        self._instructions: list[int] = []
        registers: dict[int, int] = {}
        for index in range(function.n_instructions()):
            code, sources = function.instruction_id(index), function.instruction_input(index)
            if code == casadi.OP_OUTPUT:
                # CasADi lists all that one result needs, then that result, and then the next.
                key = expressions[len(self.results)][0]
                self.keys += [key] * (len(self.codes) - len(self.keys))
                self.results.append(registers[sources[0]])
                continue
            is_leaf = code in (casadi.OP_INPUT, casadi.OP_CONST)
            operands = () if is_leaf else tuple(registers[source] for source in sources)
            symbols = 1 << sources[0] if code == casadi.OP_INPUT else 0
            for operand in operands:
                symbols |= self.symbols[operand]
            registers |= dict.fromkeys(function.instruction_output(index), len(self.codes))
            self.codes.append(code)
            self.operands.append(operands)
            self.symbols.append(symbols)
            self._instructions.append(index)

    def value(self, node: int) -> SX:
        """Return the expression at a node that is no symbol."""
        return self._values[self._instructions[node]]

    @functools.cached_property
    def _values(self) -> SX:
        return self._function.instructions_sx()

    def refuse_unbounded(self, definitions: Sequence[tuple[str, SX]] = ()) -> None:
        """Refuse an operation that has no enclosure, at the key of a definition that holds it."""
        try:
            self._refuse_first()
        except ProblemError:
            entries = [(key, SX(each)) for key, value in definitions for each in value.elements()]
            Operations(entries)._refuse_first()
            raise

    def _refuse_first(self) -> None:
        for node, code in enumerate(self.codes):
            if code == casadi.OP_CONST:
                number = self._function.instruction_constant(self._instructions[node])
                if not math.isfinite(number):
                    raise ProblemError(
                        f"holds the number {number}; leave out a bound that is infinite, and look "
                        "for a division by a constant zero",
                        self.keys[node],
                    )
            elif code != casadi.OP_INPUT and not _is_covered(code, len(self.operands[node])):
                name = _NAMES[code]
                raise ProblemError(
                    f"{name} is not supported in a model; {advice.on_operation(name)}",
                    self.keys[node],
                )


@functools.cache
def _is_covered(code: int, count: int) -> bool:
    """Ask the enclosures about one operation on `count` operands."""
    if code == casadi.OP_CALL:
        return False
    x = SX.sym("x", 2)
    value = SX.unary(code, x[0]) if count == 1 else SX.binary(code, x[0], x[1])
    try:
        require_covered(casadi.Function("probe", [x], [value]))
    except ProblemError:
        return False
    return True
