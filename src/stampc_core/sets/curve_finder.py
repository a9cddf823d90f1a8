"""Finds the nodes of a graph that are piecewise linear in one earlier node, however written."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import casadi

from stampc_core.sets.curve import IDENTITY, Curve
from stampc_core.sets.nodes import Node

# Beyond these a result starts a curve of its own, so that neither work nor numbers can explode.
_MOST_BITS, _MOST_POINTS = 900, 256


def _nonzero(x: Curve) -> Curve:
    return x.by_sign(1, 0, 1)


def _quotient(x: Curve, y: Curve) -> Curve | None:
    divisor, slope = y.first
    return None if y.changes or slope or not divisor else x.scaled(1 / divisor)


COMPARISONS = {
    casadi.OP_LT: (1, 0, 0),
    casadi.OP_LE: (1, 1, 0),
    casadi.OP_EQ: (0, 1, 0),
    casadi.OP_NE: (1, 0, 1),
}
"""The result where the first operand is below, at and above the second."""

_SUMS: dict[int, Callable[..., Curve | None]] = {
    casadi.OP_ADD: Curve.__add__,
    casadi.OP_SUB: Curve.__sub__,
}
_RULES: dict[int, Callable[..., Curve | None]] = {
    **_SUMS,
    casadi.OP_ASSIGN: lambda x: x,
    casadi.OP_NEG: lambda x: x.scaled(Fraction(-1)),
    casadi.OP_TWICE: lambda x: x.scaled(Fraction(2)),
    casadi.OP_MUL: Curve.times,
    casadi.OP_DIV: _quotient,
    casadi.OP_FABS: abs,
    casadi.OP_SIGN: lambda x: x.by_sign(-1, 0, 1),
    casadi.OP_FMAX: Curve.maximum,
    casadi.OP_FMIN: Curve.minimum,
    casadi.OP_NOT: lambda x: x.by_sign(0, 1, 0),
    casadi.OP_AND: lambda x, y: _nonzero(x).times(_nonzero(y)),
    casadi.OP_OR: lambda x, y: _nonzero(_nonzero(x) + _nonzero(y)),
    casadi.OP_IF_ELSE_ZERO: lambda condition, x: _nonzero(condition).times(x),
    **{
        operation: lambda x, y, outcomes=outcomes: (x - y).by_sign(*outcomes)
        for operation, outcomes in COMPARISONS.items()
    },
}


@dataclass(frozen=True)
class Composed:
    """A curve of the node `base`, or with None a constant."""

    base: int | None
    curve: Curve


def find_curves(nodes: Sequence[Node]) -> list[Composed]:
    """Return each node as a curve of the earliest node possible, which may be the node itself."""
    found: list[Composed] = []
    constants: dict[float, Composed] = {}
    # An integrator repeats the same operations on other bases, and so finds the results here.
    results: dict[tuple[int, tuple[Curve, ...]], Curve | None] = {}

    def combined(operation: int, operands: Sequence[Composed]) -> Composed | None:
        bases = {each.base for each in operands} - {None}
        if len(bases) != 1:
            return None
        key = operation, tuple(each.curve for each in operands)
        if key not in results:
            results[key] = _result(*key)
        return None if (curve := results[key]) is None else Composed(bases.pop(), curve)

    for index, node in enumerate(nodes):
        composed = None
        if (number := node.number) is not None:
            composed = constants.setdefault(number, Composed(None, Curve.constant(number)))
        elif node.operation in _RULES:
            operands = [found[operand] for operand in node.operands]
            afresh = [
                each if each.base is None else Composed(operand, IDENTITY)
                for operand, each in zip(node.operands, operands, strict=True)
            ]
            composed = combined(node.operation, operands) or combined(node.operation, afresh)
        found.append(composed or Composed(index, IDENTITY))
    return found


def _result(operation: int, operands: Sequence[Curve]) -> Curve | None:
    if operation in _SUMS:
        return _SUMS[operation](*operands)
    if any(len(curve.changes) > _MOST_POINTS for curve in operands):
        return None
    curve = _RULES[operation](*operands)
    return curve if curve is not None and curve.bits <= _MOST_BITS else None
