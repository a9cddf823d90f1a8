"""Quadratic drag, `v * abs(v)`, as one operation.

As a product its enclosure about zero has no slope and four times the error, so the drag that
steadies a plant would seem to shake it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import casadi
from casadi import SX, fabs, fmax, fmin

from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.sets.interval import Elementary, Interval
from stampc_core.sets.nodes import OP_APPLY, Node


def _value(x: SX) -> SX:
    return x * fabs(x)


def _chord(x: Interval) -> tuple[SX, Interval]:
    """The distance from a line is greatest at an end, or where the slopes agree."""
    slope = fmin((_value(x.hi) - _value(x.lo)) / (x.hi - x.lo + ABSOLUTE), 2 * fmax(-x.lo, x.hi))
    points = x.lo, x.hi, *(fmin(fmax(side * slope, x.lo), x.hi) for side in (-0.5, 0.5))
    gaps = [_value(point) - slope * (point - x.centre) for point in points]
    rounding = 4 * RELATIVE * (x.lo * x.lo + x.hi * x.hi)
    ends = functools.reduce(fmin, gaps) - rounding, functools.reduce(fmax, gaps) + rounding
    return slope, Interval.outward(*ends)


def _undefined(_: Interval) -> Interval:
    return Interval.point(math.nan)


SIGNED_SQUARE = Elementary(
    lambda x: x.increasing(_value),
    lambda x: Interval.point(2) * abs(x),
    _undefined,
    _undefined,
    _chord,
)


def with_signed_squares(
    nodes: Sequence[Node], outputs: Mapping[int, int]
) -> tuple[Sequence[Node], Mapping[int, int]]:
    """Return the graph with each product of a value and its `abs` joined, also beside a factor."""
    if not any(node.operation == casadi.OP_FABS for node in nodes):
        return nodes, outputs
    result: list[Node] = []
    places: list[int] = []
    for node in nodes:
        if found := next(_signed_squares(nodes, node), None):
            base, *others = (places[index] for index in found)
            node = Node(OP_APPLY, (base,), function=SIGNED_SQUARE)
            if others:
                result.append(node)
                node = Node(casadi.OP_MUL, (others[0], len(result) - 1))
        else:
            node = replace(node, operands=tuple(places[index] for index in node.operands))
        places.append(len(result))
        result.append(node)
    return result, {entry: places[index] for entry, index in outputs.items()}


def _signed_squares(nodes: Sequence[Node], node: Node) -> Iterator[list[int]]:
    """Yield the value whose signed square a node is, and then any other factor."""
    if node.operation != casadi.OP_MUL:
        return
    first, second = node.operands
    products = [[first, second]]
    for inner, outer in (first, second), (second, first):
        if nodes[inner].operation == casadi.OP_MUL:
            products.append([outer, *nodes[inner].operands])
    for factors in products:
        for index in factors:
            if nodes[index].operation == casadi.OP_FABS and nodes[index].operands[0] in factors:
                others = list(factors)
                others.remove(index)
                others.remove(nodes[index].operands[0])
                yield [nodes[index].operands[0], *others]
