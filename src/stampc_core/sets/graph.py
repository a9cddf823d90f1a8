"""Evaluating a CasADi expression graph in an arithmetic of sets."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import casadi

from stampc_core.errors import ProblemError
from stampc_core.sets import elementary
from stampc_core.sets.interval import Elementary

T = TypeVar("T", bound="Arithmetic")


class Arithmetic(Protocol):
    """The operations to which every other one is reduced."""

    def __neg__(self: T) -> T: ...
    def __abs__(self: T) -> T: ...
    def __add__(self: T, other: T) -> T: ...
    def __mul__(self: T, other: T) -> T: ...

    def square(self: T) -> T:
        """Return self * self, which is never negative."""

    def maximum(self: T, other: T) -> T:
        """Return the larger of the two."""

    def angle(self: T, x: T) -> T:
        """Return atan2(self, x)."""

    def apply(self: T, function: Elementary) -> T:
        """Return a function of one variable."""


_ELEMENTARY = {
    casadi.OP_INV: elementary.RECIPROCAL,
    casadi.OP_SQRT: elementary.SQRT,
    casadi.OP_EXP: elementary.EXP,
    casadi.OP_LOG: elementary.LOG,
    casadi.OP_SIN: elementary.SIN,
    casadi.OP_COS: elementary.COS,
    casadi.OP_TAN: elementary.TAN,
    casadi.OP_ASIN: elementary.ASIN,
    casadi.OP_ACOS: elementary.ACOS,
    casadi.OP_ATAN: elementary.ATAN,
    casadi.OP_SINH: elementary.SINH,
    casadi.OP_COSH: elementary.COSH,
    casadi.OP_TANH: elementary.TANH,
    casadi.OP_ERF: elementary.ERF,
    casadi.OP_SIGN: elementary.SIGN,
}

# Each takes the arithmetic's way to make a constant, and then the operands.
_COMPOSITE: dict[int, Callable[..., Any]] = {
    casadi.OP_ASSIGN: lambda _, x: x,
    casadi.OP_NEG: lambda _, x: -x,
    casadi.OP_FABS: lambda _, x: abs(x),
    casadi.OP_SQ: lambda _, x: x.square(),
    casadi.OP_TWICE: lambda number, x: number(2) * x,
    casadi.OP_ADD: lambda _, x, y: x + y,
    casadi.OP_SUB: lambda _, x, y: x + -y,
    casadi.OP_MUL: lambda _, x, y: x * y,
    casadi.OP_DIV: lambda _, x, y: x * y.apply(elementary.RECIPROCAL),
    casadi.OP_FMAX: lambda _, x, y: x.maximum(y),
    casadi.OP_FMIN: lambda _, x, y: -(-x).maximum(-y),
    casadi.OP_ATAN2: lambda _, y, x: y.angle(x),
    casadi.OP_HYPOT: lambda _, x, y: abs(x.square() + y.square()).apply(elementary.SQRT),
    casadi.OP_LOG1P: lambda number, x: (number(1) + x).apply(elementary.LOG),
    casadi.OP_EXPM1: lambda number, x: x.apply(elementary.EXP) + number(-1),
    casadi.OP_POW: lambda _, x, y: (y * x.apply(elementary.LOG)).apply(elementary.EXP),
}
_POWERS = (casadi.OP_POW, casadi.OP_CONSTPOW)
_COVERED = {*_ELEMENTARY, *_COMPOSITE, *_POWERS, casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_OUTPUT}


def require_covered(function: casadi.Function, key: str = "") -> None:
    """Raise ProblemError, naming the operations, if the function has any that cannot be bounded."""
    operations = [function.instruction_id(index) for index in range(function.n_instructions())]
    for index, operation in enumerate(operations):
        if operation == casadi.OP_CONST and not math.isfinite(function.instruction_constant(index)):
            raise ProblemError(f"holds the constant {function.instruction_constant(index)}", key)
    if unknown := set(operations) - _COVERED:
        names = sorted(
            name[3:].lower()
            for name in dir(casadi)
            if name.startswith("OP_") and getattr(casadi, name) in unknown
        )
        raise ProblemError(f"the certificate cannot bound the operation {', '.join(names)}", key)


def evaluate(
    function: casadi.Function, arguments: Sequence[Sequence[T]], number: Callable[[float], T]
) -> list[T]:
    """Return the entries of an SX function's first output, for arguments that are sets."""
    require_covered(function)
    work: dict[int, T] = {}
    constants: dict[int, float] = {}
    entries = function.sparsity_out(0).find()
    results = [number(0)] * function.numel_out(0)
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, (target, *position) = (
            function.instruction_input(index),
            function.instruction_output(index),
        )
        if operation == casadi.OP_OUTPUT:
            if target == 0:
                results[entries[position[0]]] = work[sources[0]]
            continue
        if operation == casadi.OP_CONST:
            constants[target] = function.instruction_constant(index)
            work[target] = number(constants[target])
            continue
        if operation == casadi.OP_INPUT:
            work[target] = arguments[sources[0]][sources[1]]
        elif operation in _ELEMENTARY:
            work[target] = work[sources[0]].apply(_ELEMENTARY[operation])
        elif operation in _POWERS and sources[1] in constants:
            work[target] = _power(work[sources[0]], constants[sources[1]], number)
        else:
            rule = _COMPOSITE[casadi.OP_POW if operation in _POWERS else operation]
            work[target] = rule(number, *(work[source] for source in sources))
        constants.pop(target, None)
    return results


def _power(base: T, exponent: float, number: Callable[[float], T]) -> T:
    if not float(exponent).is_integer():
        return base.apply(elementary.power(exponent))
    if exponent < 0:
        return _power(base, -exponent, number).apply(elementary.RECIPROCAL)
    if exponent <= 1:
        return base if exponent else number(1)
    half = _power(base, exponent // 2, number).square()
    return half * base if exponent % 2 else half
