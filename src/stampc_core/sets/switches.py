"""Rewrites a graph's switches into forms that can be enclosed tightly. No value changes.

- Whatever is piecewise linear in one value, such as a table, becomes one operation.
- CasADi writes `if_else` as a sum of two halves. They become one choice, so that what the two
  branches have in common adds no error.
- A branch need only be defined where it is taken. In `if_else(h > 0, sqrt(h), 0)`, the root is
  given `max(h, 0)`, which is the same there.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import casadi

from stampc_core.sets.curve import IDENTITY, Curve
from stampc_core.sets.curve_finder import COMPARISONS, Composed, find_curves
from stampc_core.sets.nodes import OP_APPLY, OP_CHOOSE, Node
from stampc_core.sets.piecewise import piecewise

_LOGICAL = {*COMPARISONS, casadi.OP_NOT, casadi.OP_AND, casadi.OP_OR}
_KINKS = {casadi.OP_FABS, casadi.OP_FMAX, casadi.OP_FMIN}
SWITCHES = {*_LOGICAL, *_KINKS, casadi.OP_SIGN, casadi.OP_IF_ELSE_ZERO}
_ROOTS = (casadi.OP_SQRT, casadi.OP_POW, casadi.OP_CONSTPOW)
_OTHERS = (casadi.OP_INV, casadi.OP_LOG, casadi.OP_LOG1P, casadi.OP_ASIN, casadi.OP_ACOS)
# The operations that are not defined everywhere, and which operand decides that.
_PARTIAL = {**dict.fromkeys((*_ROOTS, *_OTHERS, casadi.OP_TAN), 0), casadi.OP_DIV: 1}

_Fact = tuple[int, bool]
"""A node, and whether it holds as a condition."""


def has_switches(function: casadi.Function) -> bool:
    """Return whether an SX function has any operation with a jump or a kink."""
    return not SWITCHES.isdisjoint(map(function.instruction_id, range(function.n_instructions())))


def rewritten(
    nodes: Sequence[Node], outputs: Mapping[int, int]
) -> tuple[Sequence[Node], Mapping[int, int]]:
    """Return the graph and its outputs, with no `sign` or half of an `if_else` left in it."""
    if not any(node.operation in SWITCHES for node in nodes):
        return nodes, outputs
    curves = find_curves(nodes)
    chosen = [_as_choice(nodes, node) for node in nodes]
    needed = _facts_in_use(chosen, curves, outputs.values())
    result, places, enclosed = [Node.constant(0.0)], {-1: 0}, functools.cache(piecewise)

    def applied(base: int | None, curve: Curve) -> Node:
        assert base is not None
        return Node(OP_APPLY, (places[base],), function=enclosed(curve))

    for index in sorted(needed):
        node, composed = chosen[index], curves[index]
        if _is_curve(node, composed):
            node = applied(composed.base, composed.curve)
        else:
            operands = [places[operand] for operand in node.operands]
            if (which := _PARTIAL.get(node.operation)) is not None and needed[index]:
                operand = curves[node.operands[which]]
                if clipped := _clipped(nodes, curves, operand, needed[index]):
                    result.append(Node(OP_APPLY, (operands[which],), function=piecewise(clipped)))
                    operands[which] = len(result) - 1
            node = replace(node, operands=tuple(operands))
        places[index] = len(result)
        result.append(node)
    return result, {entry: places[index] for entry, index in outputs.items()}


def _is_curve(node: Node, composed: Composed) -> bool:
    """A condition stays one, since a curve's enclosure is never exactly 0 or 1."""
    is_switched = bool(composed.curve.changes) or node.operation == casadi.OP_SIGN
    return is_switched and node.operation not in _LOGICAL and composed.base is not None


def _as_choice(nodes: Sequence[Node], node: Node) -> Node:
    """Return an `if_else`, or one half of it, as a choice. The operand -1 is zero."""
    if node.operation == casadi.OP_IF_ELSE_ZERO:
        return Node(OP_CHOOSE, (*node.operands, -1))
    halves = [nodes[operand] for operand in node.operands]
    if node.operation == casadi.OP_ADD and all(
        half.operation == casadi.OP_IF_ELSE_ZERO for half in halves
    ):
        (condition, first), (opposite, second) = (half.operands for half in halves)
        if _stripped(nodes, condition, True) == _stripped(nodes, opposite, False):
            return Node(OP_CHOOSE, (condition, first, second))
    return node


def _stripped(nodes: Sequence[Node], condition: int, holds: bool) -> _Fact:
    while nodes[condition].operation == casadi.OP_NOT:
        condition, holds = nodes[condition].operands[0], not holds
    return condition, holds


def _implied(nodes: Sequence[Node], condition: int, holds: bool) -> set[_Fact]:
    """Return a fact, and the parts of an `and` that holds or of an `or` that does not."""
    facts: set[_Fact] = set()
    waiting = [(condition, holds)]
    while waiting:
        index, value = fact = _stripped(nodes, *waiting.pop())
        if fact not in facts and nodes[index].operation == (
            casadi.OP_AND if value else casadi.OP_OR
        ):
            waiting += [(operand, value) for operand in nodes[index].operands]
        facts.add(fact)
    return facts


def _facts_in_use(
    nodes: Sequence[Node], curves: Sequence[Composed], outputs: Iterable[int]
) -> dict[int, frozenset[_Fact]]:
    """Return the nodes that the outputs need, each with what is known wherever it counts."""
    known = dict.fromkeys(outputs, frozenset[_Fact]())
    for index in reversed(range(len(nodes))):
        if (facts := known.get(index)) is None:
            continue
        node, base = nodes[index], curves[index].base
        uses = [(operand, facts) for operand in node.operands]
        if _is_curve(node, curves[index]):
            assert base is not None
            uses = [(base, facts)]
        elif node.operation == OP_CHOOSE:
            condition, *branches = node.operands
            uses[1:] = [
                (branch, facts | _implied(nodes, condition, holds))
                for branch, holds in zip(branches, (True, False), strict=True)
                if branch >= 0
            ]
        for operand, given in uses:
            known[operand] = known[operand] & given if operand in known else given
    return known


def _clipped(
    nodes: Sequence[Node], curves: Sequence[Composed], value: Composed, facts: Iterable[_Fact]
) -> Curve | None:
    """Return the function that clips a value to the range that it has under these facts."""
    if value.base is None:
        return None
    where = Curve.constant(1)
    for indicator in _indicators(nodes, curves, value.base, facts):
        where = where.minimum(indicator)
    least, most = value.curve.bounds(where)
    if (least, most) == value.curve.bounds():
        return None
    clipped = IDENTITY if least is None else IDENTITY.maximum(Curve.constant(least))
    return clipped if most is None else clipped.minimum(Curve.constant(most))


def _indicators(
    nodes: Sequence[Node], curves: Sequence[Composed], base: int, facts: Iterable[_Fact]
) -> Iterator[Curve]:
    """Yield a curve of the base for each fact about it, which is 1 where that holds and else 0."""
    for index, holds in facts:
        condition, curve = nodes[index], None
        if curves[index].base == base:
            curve = curves[index].curve
        elif nodes[base].operation == casadi.OP_SUB and condition.operation in COMPARISONS:
            outcomes = COMPARISONS[condition.operation]
            if condition.operands == nodes[base].operands:
                curve = IDENTITY.by_sign(*outcomes)
            elif condition.operands == nodes[base].operands[::-1]:
                curve = IDENTITY.by_sign(*outcomes[::-1])
        if curve is not None:
            yield curve.by_sign(1, 0, 1) if holds else curve.by_sign(0, 1, 0)
