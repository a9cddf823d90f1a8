"""Roots whose argument reaches zero but cannot go below it, as in norm(v) or sqrt(max(h, 0)).

Such a root has a value at zero but no slope. As if_else(a > 0, sqrt(a), 0) it has the same value
everywhere, and the solver and the enclosures can cross that point.
"""

from __future__ import annotations

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.scope import Ledger, Root

_MOST_NODES = 500
_WORK_FOR_A_NODE = 10
_KEEP_THE_SIGN = (casadi.OP_ADD, casadi.OP_MUL, casadi.OP_DIV, casadi.OP_TWICE, casadi.OP_FMIN)


class RootAtZeroError(ProblemError):
    """A model has no slope at a point, but would have one with its roots of this kind guarded."""

    kind: Root


def kind_of(node: SX, ledger: Ledger) -> Root | None:
    """Return the kind of a root, or None unless it is one whose argument is never negative."""
    operation = node.op()
    if operation == casadi.OP_HYPOT:
        return Root.NORM
    is_power = operation in (casadi.OP_POW, casadi.OP_CONSTPOW) and node.dep(1).is_constant()
    if operation != casadi.OP_SQRT and not (is_power and 0 < float(node.dep(1)) < 1):
        return None
    kind, pending = Root.STEEP if is_power else Root.NORM, [node.dep(0)]
    for _ in range(_MOST_NODES):
        ledger.spend(_WORK_FOR_A_NODE)
        part = pending.pop()
        operands = [part.dep(index) for index in range(part.n_dep())]
        is_clipped = part.op() == casadi.OP_FMAX and any(map(_is_at_least_zero, operands))
        if is_clipped or part.op() == casadi.OP_FABS:
            kind = Root.STEEP
        elif part.op() in _KEEP_THE_SIGN:
            pending += operands
        elif part.op() != casadi.OP_SQ and not _is_at_least_zero(part):
            return None
        if not pending:
            return kind
    return None


def guarded(value: SX, ledger: Ledger) -> SX:
    """Return `value` with a branch for zero in each root of a kind that the ledger asks for."""
    if not ledger.guarded_roots:
        return value
    ledger.spend(_WORK_FOR_A_NODE * value.numel())
    entries = []
    for entry in casadi.vertsplit(casadi.vec(value)):
        if kind_of(entry, ledger) in ledger.guarded_roots:
            is_hypot = entry.op() == casadi.OP_HYPOT
            root = casadi.sqrt(entry.dep(0) ** 2 + entry.dep(1) ** 2) if is_hypot else entry
            entries.append(casadi.if_else(root.dep(0) > 0, root, 0))
        else:
            entries.append(entry)
    return casadi.reshape(casadi.vertcat(*entries), value.shape)


def _is_at_least_zero(value: SX) -> bool:
    return bool(value.is_constant() and float(value) >= 0)
