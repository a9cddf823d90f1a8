"""Evaluating a CasADi expression graph in an arithmetic of sets."""

from __future__ import annotations

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import casadi

from stampc_core.errors import ProblemError
from stampc_core.sets import elementary
from stampc_core.sets.affine import Affine
from stampc_core.sets.interval import Elementary

T = TypeVar("T", bound="Arithmetic")


class Arithmetic(Protocol):
    """The operations to which every other one is reduced. Sums and products allow for rounding."""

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
    function: casadi.Function,
    arguments: Sequence[Sequence[T]],
    number: Callable[[float], T],
    settle: Callable[[T, bool], T] = lambda value, _: value,
) -> list[T]:
    """Return the entries of an SX function's first output, for arguments that are sets.

    Args:
        number: Makes a constant.
        settle: Replaces each running sum, such as an integrator's state after a substep. It is
            told whether the sum is used more than once.
    """
    require_covered(function)
    nodes, outputs = _nodes(function)
    uses = Counter(operand for node in nodes for operand in node.operands)
    running = _running_sums(nodes, outputs.values())
    sets = _Sets(arguments, number)
    values: list[Any] = []
    for index, node in enumerate(nodes):
        operands = [values[operand] for operand in node.operands]
        if node.operation in _ELEMENTARY:
            value = operands[0].apply(_ELEMENTARY[node.operation])
        elif node.leaf is not None:
            value = _Value(sets, node.leaf)
        elif node.operation in _POWERS and (exponent := nodes[node.operands[1]].number) is not None:
            value = _power(operands[0], exponent, sets.constant)
        else:
            rule = _COMPOSITE[casadi.OP_POW if node.operation in _POWERS else node.operation]
            value = rule(sets.constant, *operands)
        if index in running and uses[index] and not isinstance(value.held, Affine):
            value = _Value(sets, settle(value.held, uses[index] > 1))
        values.append(value)
    entries = range(function.numel_out(0))
    return [values[outputs[entry]].set if entry in outputs else number(0) for entry in entries]


@dataclass(frozen=True)
class _Node:
    """An operation on earlier nodes, or a leaf: a constant or an argument's entry."""

    operation: int
    operands: tuple[int, ...] = ()
    leaf: Affine | None = None

    @property
    def number(self) -> float | None:
        return (
            None if self.leaf is None or self.leaf.constant is None else float(self.leaf.constant)
        )


def _nodes(function: casadi.Function) -> tuple[list[_Node], dict[int, int]]:
    """Return the graph, and the node of each entry of the first output that is not zero."""
    nodes: list[_Node] = []
    outputs: dict[int, int] = {}
    registers: dict[int, int] = {}
    entries = function.sparsity_out(0).find()
    for index in range(function.n_instructions()):
        operation, sources = function.instruction_id(index), function.instruction_input(index)
        target, *position = function.instruction_output(index)
        if operation == casadi.OP_OUTPUT:
            if target == 0:
                outputs[entries[position[0]]] = registers[sources[0]]
            continue
        if operation == casadi.OP_CONST:
            nodes.append(_Node(operation, leaf=Affine.number(function.instruction_constant(index))))
        elif operation == casadi.OP_INPUT:
            nodes.append(_Node(operation, leaf=Affine.variable((sources[0], sources[1]))))
        else:
            nodes.append(_Node(operation, tuple(registers[source] for source in sources)))
        registers[target] = len(nodes) - 1
    return nodes, outputs


def _running_sums(nodes: Sequence[_Node], outputs: Iterable[int]) -> set[int]:
    """Return the sums that become an output by further sums alone."""
    sums: set[int] = set()
    terms = set(outputs)
    for index in reversed(range(len(nodes))):
        if index in terms and nodes[index].operation in (casadi.OP_ADD, casadi.OP_SUB):
            sums.add(index)
            terms.update(nodes[index].operands)
    return sums


@dataclass(frozen=True)
class _Sets(Generic[T]):
    """The arguments and the constants of one evaluation."""

    arguments: Sequence[Sequence[T]]
    number: Callable[[float], T]

    def constant(self, value: float) -> _Value[T]:
        return _Value(self, Affine.number(value))

    def of(self, form: Affine) -> T:
        """Put the arguments in. A product's allowance covers the rounding of its coefficient."""
        terms = []
        may_skip = form.is_exact or len(form.coefficients) > 1  # a sum has its own allowance
        for key, coefficient in form.coefficients.items():
            factor = float(coefficient)
            if key is None:
                term = self.number(factor)
                terms.append(term if may_skip and coefficient == factor else term * self.number(1))
                continue
            term = self.arguments[key[0]][key[1]]
            if may_skip and coefficient.copy_abs() == 1:
                terms.append(term if factor > 0 else -term)
            else:
                terms.append(self.number(factor) * term)
        return functools.reduce(operator.add, terms)


@dataclass(frozen=True, eq=False)
class _Value(Generic[T]):
    """A node's value. It stays an affine form for as long as it can, and then becomes a set."""

    sets: _Sets[T]
    held: Affine | T

    @functools.cached_property
    def set(self) -> T:
        return self.sets.of(self.held) if isinstance(self.held, Affine) else self.held

    @property
    def _factor(self) -> T:
        """The set, or a constant as a float, whose rounding the product's allowance covers."""
        if isinstance(self.held, Affine) and self.held.constant is not None:
            return self.sets.number(float(self.held.constant))
        return self.set

    def __neg__(self) -> _Value[T]:
        return _Value(self.sets, -self.held)

    def __abs__(self) -> _Value[T]:
        return _Value(self.sets, self.set.__abs__())

    def __add__(self, other: _Value[T]) -> _Value[T]:
        a, b = self.held, other.held
        form = a.plus(b) if isinstance(a, Affine) and isinstance(b, Affine) else None
        return _Value(self.sets, form or self.set + other.set)

    def __mul__(self, other: _Value[T]) -> _Value[T]:
        a, b = self.held, other.held
        form = a.times(b) if isinstance(a, Affine) and isinstance(b, Affine) else None
        return _Value(self.sets, form or self._factor * other._factor)

    def square(self) -> _Value[T]:
        return _Value(self.sets, self.set.square())

    def maximum(self, other: _Value[T]) -> _Value[T]:
        return _Value(self.sets, self.set.maximum(other.set))

    def angle(self, x: _Value[T]) -> _Value[T]:
        return _Value(self.sets, self.set.angle(x.set))

    def apply(self, function: Elementary) -> _Value[T]:
        divides = function is elementary.RECIPROCAL
        form = self.held.reciprocal() if divides and isinstance(self.held, Affine) else None
        return _Value(self.sets, form or self.set.apply(function))


def _power(base: T, exponent: float, number: Callable[[float], T]) -> T:
    if not float(exponent).is_integer():
        return base.apply(elementary.power(exponent))
    if exponent < 0:
        return _power(base, -exponent, number).apply(elementary.RECIPROCAL)
    if exponent <= 1:
        return base if exponent else number(1)
    half = _power(base, exponent // 2, number).square()
    return half * base if exponent % 2 else half
