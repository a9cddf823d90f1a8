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
from stampc_core.sets.interval import Elementary, Interval, Truth
from stampc_core.sets.nodes import OP_CHOOSE, Node, read_nodes
from stampc_core.sets.signed_square import with_signed_squares
from stampc_core.sets.switches import SWITCHES, rewritten

T = TypeVar("T", bound="Arithmetic")


class Arithmetic(Protocol):
    """The operations to which every other one is reduced. Sums and products allow for rounding."""

    def __neg__(self: T) -> T: ...
    def __abs__(self: T) -> T: ...
    def __add__(self: T, other: T) -> T: ...
    def __mul__(self: T, other: T) -> T: ...

    @property
    def range(self) -> Interval:
        """An interval that holds the value."""

    def square(self: T) -> T:
        """Return self * self, which is never negative."""

    def maximum(self: T, other: T) -> T:
        """Return the larger of the two."""

    def angle(self: T, x: T) -> T:
        """Return atan2(self, x)."""

    def apply(self: T, function: Elementary) -> T:
        """Return a function of one variable."""

    def choose(self: T, condition: Truth, other: T) -> T:
        """Return this value where the condition holds, and else the other."""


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
    casadi.OP_LT: lambda _, x, y: x.is_below(y),
    casadi.OP_LE: lambda _, x, y: x.is_below(y),
    casadi.OP_NE: lambda _, x, y: (x + -y).logical(lambda differs: differs),
    casadi.OP_EQ: lambda _, x, y: (x + -y).logical(operator.invert),
    casadi.OP_NOT: lambda _, x: x.logical(operator.invert),
    casadi.OP_AND: lambda _, x, y: x.logical(operator.and_, y),
    casadi.OP_OR: lambda _, x, y: x.logical(operator.or_, y),
    casadi.OP_COPYSIGN: lambda number, x, y: y.is_below(number(0)).choose(-abs(x), abs(x)),
    OP_CHOOSE: lambda _, condition, x, y: condition.choose(x, y),
}
_POWERS = (casadi.OP_POW, casadi.OP_CONSTPOW)
_ENDS = (casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_OUTPUT)
_COVERED = {*_ELEMENTARY, *_COMPOSITE, *SWITCHES, *_POWERS, *_ENDS}


def require_covered(function: casadi.Function, key: str = "") -> None:
    """Raise ProblemError, naming the operations, if the function has any that cannot be bounded."""
    operations = [function.instruction_id(index) for index in range(function.n_instructions())]
    for index, operation in enumerate(operations):
        if operation == casadi.OP_CONST and not math.isfinite(function.instruction_constant(index)):
            number = function.instruction_constant(index)
            raise ProblemError(f"holds the constant {number}; look for a division by zero", key)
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
    nodes, outputs = rewritten(*with_signed_squares(*read_nodes(function)))
    uses = Counter(operand for node in nodes for operand in node.operands)
    running = _running_sums(nodes, outputs.values())
    sets = _Sets(arguments, number)
    values: list[Any] = []
    for index, node in enumerate(nodes):
        operands = [values[operand] for operand in node.operands]
        if unary := node.function or _ELEMENTARY.get(node.operation):
            value = operands[0].apply(unary)
        elif node.leaf is not None:
            value = _Value(sets, node.leaf)
        elif node.operation in _POWERS and (exponent := nodes[node.operands[1]].number) is not None:
            value = _power(operands[0], exponent, sets.constant)
        else:
            rule = _COMPOSITE[casadi.OP_POW if node.operation in _POWERS else node.operation]
            value = rule(sets.constant, *operands)
        if index in running and uses[index] and not isinstance(value.held, Affine):
            value = _Value(sets, settle(value.set, uses[index] > 1))
        values.append(value)
    entries = range(function.numel_out(0))
    return [values[outputs[entry]].set if entry in outputs else number(0) for entry in entries]


def _running_sums(nodes: Sequence[Node], outputs: Iterable[int]) -> set[int]:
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
    """A node's value. It stays an affine form for as long as it can, and then becomes a set.

    A condition stays a `Truth` until it is used as a number.
    """

    sets: _Sets[T]
    held: Affine | Truth | T

    @functools.cached_property
    def set(self) -> T:
        if isinstance(self.held, Truth):
            return self.sets.number(1).choose(self.held, self.sets.number(0))
        return self.sets.of(self.held) if isinstance(self.held, Affine) else self.held

    @property
    def _truth(self) -> Truth:
        """Whether this is not zero."""
        return self.held if isinstance(self.held, Truth) else self.set.range.is_nonzero

    @property
    def _factor(self) -> T:
        """The set, or a constant as a float, whose rounding the product's allowance covers."""
        if isinstance(self.held, Affine) and self.held.constant is not None:
            return self.sets.number(float(self.held.constant))
        return self.set

    def __neg__(self) -> _Value[T]:
        return _Value(self.sets, -(self.set if isinstance(self.held, Truth) else self.held))

    def __abs__(self) -> _Value[T]:
        return _Value(self.sets, self.set.__abs__())

    def __add__(self, other: _Value[T]) -> _Value[T]:
        a, b = self.held, other.held
        form = a.plus(b) if isinstance(a, Affine) and isinstance(b, Affine) else None
        return _Value(self.sets, form or self.set + other.set)

    def __mul__(self, other: _Value[T]) -> _Value[T]:
        a, b = self.held, other.held
        if isinstance(a, Truth) and isinstance(b, Truth):
            return _Value(self.sets, a & b)
        form = a.times(b) if isinstance(a, Affine) and isinstance(b, Affine) else None
        return _Value(self.sets, form or self._factor * other._factor)

    def square(self) -> _Value[T]:
        return _Value(self.sets, self.set.square())

    def maximum(self, other: _Value[T]) -> _Value[T]:
        return _Value(self.sets, self.set.maximum(other.set))

    def angle(self, x: _Value[T]) -> _Value[T]:
        return _Value(self.sets, self.set.angle(x.set))

    def is_below(self, other: _Value[T]) -> _Value[T]:
        return _Value(self.sets, (other + -self).set.range.is_positive)

    def logical(self, rule: Callable[..., Truth], *others: _Value[T]) -> _Value[T]:
        return _Value(self.sets, rule(self._truth, *(other._truth for other in others)))

    def choose(self, first: _Value[T], second: _Value[T]) -> _Value[T]:
        return _Value(self.sets, first.set.choose(self._truth, second.set))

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
