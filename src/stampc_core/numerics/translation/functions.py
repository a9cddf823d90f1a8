"""The operators, functions and methods that can be translated."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from stampc_core.numerics.translation import indexing, routines
from stampc_core.numerics.translation.body import Body, cast_to, widest
from stampc_core.numerics.translation.values import (
    CTerm,
    CValue,
    Group,
    Known,
    TranslationError,
    constant,
    literal,
    term,
)

Rewriting = Callable[..., CValue]
"""Takes the `Body`, and then the arguments of what it stands for."""

_NONE, _FLOAT, _FIRST = Known(None), Known(float), literal(0)


def _each(formula: str, element: type | None = None) -> Rewriting:
    """Return an elementwise rule. By default, its result has the widest type of its operands."""

    def rule(body: Body, *values: CValue) -> CValue:
        if len(values) != formula.count("{"):
            raise TranslationError("a function has too many or too few arguments")
        return body.elementwise(formula, values, element or widest(values))

    return rule


def _arithmetic(formula: str) -> Rewriting:
    def rule(body: Body, *values: CValue) -> CValue:
        if (element := widest(values)) is bool:
            raise TranslationError("arithmetic on truths alone differs between Python and NumPy")
        return body.elementwise(formula, values, element)

    return rule


def _logic(formula: str, of_arrays: bool = False) -> Rewriting:
    def rule(body: Body, *values: CValue) -> CValue:
        if widest(values) is not bool or (of_arrays and not term(values[0]).rank):
            raise TranslationError("this operator is translated only for marks")
        return body.elementwise(formula, values, bool)

    return rule


def _negative(body: Body, value: CValue) -> CValue:
    number = constant(value)
    return _arithmetic("-{0}")(body, value) if number is None else literal(-number)


def _power(body: Body, base: CValue, exponent: CValue) -> CValue:
    if constant(exponent) == 2:
        return _arithmetic("square({0})")(body, base)
    return body.elementwise("pow({0}, {1})", [base, exponent], widest([base, exponent]))


def _product(body: Body, left: CValue, right: CValue) -> CValue:
    first, second = body.array(left), body.array(right)
    if (element := widest([first, second])) is bool or not (term(left).rank and term(right).rank):
        raise TranslationError("a product needs two arrays of numbers")
    column = second if second.rank > 1 else body.made(f"new_axis(@, &{second.code}, 2)", float, 2)
    rank = max(first.rank, column.rank)
    result = body.made(f"product(c, @, &{first.code}, &{column.code})", element, rank)
    places = [_FIRST if each.rank == 1 else indexing.Span() for each in (first, second)]
    return indexing.read(body, result, [*[Known(...)] * (rank > 2), *places])


def _axis(array: CTerm, axis: CValue) -> int:
    """Return which of a view's three axes is meant."""
    if (number := constant(axis)) is None or not -array.rank <= number < array.rank:
        raise TranslationError("an axis must be a constant, within the rank")
    return 3 - array.rank + number % array.rank


def _reduction(formula: str, first: float, element: type | None = None) -> Rewriting:
    start = literal(first)

    def rule(body: Body, array: CValue, axis: CValue = _NONE, initial: CValue = start) -> CValue:
        entries = body.operand(array)
        axes = range(3 - entries.rank, 3)
        if axis != _NONE:
            axes = range(_axis(entries, axis), _axis(entries, axis) + 1)
        kind = element or (int if entries.element is bool else entries.element)
        return body.fold(formula, entries, axes, body.number(initial), kind)

    return rule


def shape(body: Body, array: CValue) -> Group:
    """Return an array's sizes."""
    view = body.array(array)
    sizes = (f"{view.code}.size[{axis}]" for axis in range(3 - term(array).rank, 3))
    return Group(tuple(body.computed(size, int) for size in sizes))


def _sizes(body: Body, *sizes: CValue) -> tuple[str, int]:
    """Return a shape as three arguments, and its rank."""
    items = sizes[0].items if isinstance(sizes[0], Group) else sizes
    if len(items) > 3:
        raise TranslationError("an array has at most three axes")
    return ", ".join(["1"] * (3 - len(items)) + [*map(body.integer, items)]), len(items)


def _full(body: Body, sizes: CValue, value: CValue) -> CValue:
    arguments, rank = _sizes(body, sizes)
    return body.made(f"filled(c, @, {arguments}, {body.number(value)})", term(value).element, rank)


def _empty(body: Body, sizes: CValue, dtype: Known = _FLOAT) -> CValue:
    arguments, rank = _sizes(body, sizes)
    return body.made(f"allocate(c, @, {arguments})", dtype.value, rank)


def _reshape(body: Body, array: CValue, *sizes: CValue) -> CValue:
    arguments, rank = _sizes(body, *sizes)
    return body.made(
        f"reshape(c, @, {body.address(array)}, {arguments})", term(array).element, rank
    )


def _ones(body: Body, sizes: CValue) -> CValue:
    return _full(body, sizes, literal(1.0))


def _zeros(body: Body, sizes: CValue, dtype: Known = _FLOAT) -> CValue:
    return _full(body, sizes, literal(dtype.value()))


def _length(body: Body, array: CValue) -> CValue:
    return shape(body, array).items[0]


def _same(body: Body, array: CValue) -> CValue:
    return array


def _nonzero(body: Body, array: CValue) -> CValue:
    return body.made(f"nonzero(c, @, {body.address(array)})", int, 1)


def _ravel(body: Body, array: CValue) -> CValue:
    return _reshape(body, array, literal(-1))


def transposed(body: Body, array: CValue, *axes: CValue) -> CValue:
    """Return an array with its axes in another order, by default the reverse."""
    view = body.array(array)
    order = [_axis(view, each) for each in axes] or [*range(2, 2 - view.rank, -1)]
    if sorted(order := [*range(3 - view.rank), *order]) != [0, 1, 2]:
        raise TranslationError("each axis must be named once")
    return body.made(f"transpose(@, &{view.code}, {str(order)[1:-1]})", view.element, view.rank)


def _concatenate(body: Body, parts: CValue, axis: CValue = _FIRST) -> CValue:
    if not isinstance(parts, Group):
        raise TranslationError("the arrays to join must be listed")
    arrays = [body.array(each) for each in parts.items]
    if len({each.rank for each in arrays}) > 1:
        raise TranslationError("the arrays to join must have one rank")
    result = body.variable(CTerm("", widest(arrays), arrays[0].rank))
    everything = body.addresses([result, *arrays])
    body.write(f"join(c, {len(arrays) + 1}, {everything}, {_axis(result, axis)});")
    return result


def _array(body: Body, rows: Group) -> CValue:
    if not any(isinstance(each, Group) or term(each).rank for each in rows.items):
        return body.array(rows)
    return _concatenate(body, Group(tuple(indexing.read(body, x, [_NONE]) for x in rows.items)))


def _column_stack(body: Body, parts: Group) -> CValue:
    columns = (
        each if term(each).rank > 1 else indexing.read(body, each, [indexing.Span(), _NONE])
        for each in parts.items
    )
    return _concatenate(body, Group(tuple(columns)), literal(1))


def _of_rank(rank: int, statement: str, element: type | None = None) -> Rewriting:
    """Return the rule for a function of the runtime from one array to a vector."""

    def rule(body: Body, array: CValue) -> CValue:
        if term(array).rank != rank:
            raise TranslationError(f"this is translated only for an array of rank {rank}")
        return body.made(statement.format(body.address(array)), element or term(array).element, 1)

    return rule


_diagonal, _argsort = _of_rank(2, "diagonal(@, {})"), _of_rank(1, "argsort(c, @, {})", int)


def _fill_diagonal(body: Body, array: CValue, entries: CValue) -> CValue:
    body.store(term(_diagonal(body, array)), entries)
    return _NONE


def _cumsum(body: Body, array: CValue, axis: CValue = _NONE) -> CValue:
    view = body.array(_ravel(body, array) if axis == _NONE else array)
    along = _axis(view, _FIRST if axis == _NONE else axis)
    return body.made(f"cumsum(c, @, &{view.code}, {along})", widest([view, _FIRST]), view.rank)


def _clip(body: Body, array: CValue, min: CValue = _NONE, max: CValue = _NONE) -> CValue:
    raised = array if min == _NONE else FUNCTIONS[np.maximum](body, array, min)
    return raised if max == _NONE else FUNCTIONS[np.minimum](body, raised, max)


def _as(element: type) -> Rewriting:
    def rule(body: Body, value: CValue) -> CValue:
        body.number(value)
        return body.computed(cast_to(element, term(value)), element)

    return rule


def _extreme(comparison: str) -> Rewriting:
    """Return Python's own `min` or `max`, which keeps the first unless the second is beyond it."""

    def rule(body: Body, first: CValue, second: CValue) -> CValue:
        a, b = (body.number(body.operand(each)) for each in (first, second))
        return body.computed(f"{b} {comparison} {a} ? {b} : {a}", widest([first, second]))

    return rule


def _routine(function: Callable[..., Any], rank: int = 0) -> Rewriting:
    def rule(body: Body, *values: CValue) -> CValue:
        if any(term(each).rank != rank for each in values):
            raise TranslationError(f"{function.__name__} is translated only for rank {rank}")
        left_out = function.__code__.co_argcount - len(values)
        defaults = (function.__defaults__ or ())[-left_out:] if left_out else ()
        return body.shared.call(body, function, [*values, *map(literal, defaults)])

    return rule


_sum = _reduction("{0} + {1}", 0)

OPERATORS: dict[type, Rewriting] = {
    ast.Add: _arithmetic("{0} + {1}"),
    ast.Sub: _arithmetic("{0} - {1}"),
    ast.Mult: _arithmetic("{0} * {1}"),
    ast.Div: _each("(double){0} / {1}", float),
    ast.FloorDiv: _arithmetic("floor((double){0} / {1})"),
    ast.Mod: _arithmetic("modulo({0}, {1})"),
    ast.Pow: _power,
    ast.MatMult: _product,
    ast.USub: _negative,
    ast.BitAnd: _logic("({0} != 0) & ({1} != 0)"),
    ast.BitOr: _logic("({0} != 0) | ({1} != 0)"),
    ast.Invert: _logic("{0} == 0", of_arrays=True),
    ast.Lt: _each("{0} < {1}", bool),
    ast.LtE: _each("{0} <= {1}", bool),
    ast.Gt: _each("{0} > {1}", bool),
    ast.GtE: _each("{0} >= {1}", bool),
    ast.Eq: _each("{0} == {1}", bool),
    ast.NotEq: _each("{0} != {1}", bool),
}

METHODS: dict[str, Rewriting] = {
    "sum": _sum,
    "max": _reduction("raised({0}, {1})", -math.inf),
    "min": _reduction("lowered({0}, {1})", math.inf),
    "any": _reduction("({0} != 0) | ({1} != 0)", 0, bool),
    "all": _reduction("({0} != 0) & ({1} != 0)", 1, bool),
    "argmax": _routine(routines.argmax, 1),
    "cumsum": _cumsum,
    "argsort": lambda body, array, kind: _argsort(body, array),
    "clip": _clip,
    "copy": lambda body, array: body.copied(array),
    "diagonal": _diagonal,
    "ravel": _ravel,
    "reshape": _reshape,
    "transpose": transposed,
}

FUNCTIONS: dict[Any, Rewriting] = {
    abs: _each("fabs({0})"),
    bool: _as(bool),
    float: _as(float),
    int: _as(int),
    len: _length,
    max: _extreme(">"),
    min: _extreme("<"),
    math.isfinite: _each("fabs({0}) < INFINITY", bool),
    np.abs: _each("fabs({0})"),
    np.append: lambda body, *parts: _concatenate(
        body, Group(tuple(_ravel(body, x) for x in parts))
    ),
    np.arange: _routine(routines.arange),
    np.array: _array,
    np.asarray: _same,
    np.column_stack: _column_stack,
    np.concatenate: _concatenate,
    np.copysign: _each("copysign({0}, {1})", float),
    np.count_nonzero: _reduction("{0} + ({1} != 0)", 0, int),
    np.diag: _routine(routines.diag, 1),
    np.empty: _empty,
    np.eye: _routine(routines.eye),
    np.fill_diagonal: _fill_diagonal,
    np.flatnonzero: _nonzero,
    np.fmax: _each("larger({0}, {1})"),
    np.fmin: _each("smaller({0}, {1})"),
    np.full: _full,
    np.isfinite: _each("fabs({0}) < INFINITY", bool),
    np.isnan: _each("isnan((double){0}) != 0", bool),
    np.maximum: _each("maximum({0}, {1})"),
    np.minimum: _each("minimum({0}, {1})"),
    np.nextafter: _each("nextafter({0}, {1})", float),
    np.ones: _ones,
    np.outer: _routine(routines.outer, 1),
    np.sqrt: _each("sqrt({0})", float),
    np.where: lambda body, *v: body.elementwise("{0} != 0 ? {1} : {2}", v, widest(v[1:])),
    np.zeros: _zeros,
}
