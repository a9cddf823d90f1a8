"""Roots whose argument reaches zero but cannot go below it, as in norm(v) or sqrt(max(h, 0)).

Such a root has a value at zero but no slope. As if_else(a > 0, sqrt(a), 0) it has the same value
everywhere, and the solver and the enclosures can cross that point.
"""

from __future__ import annotations

import casadi
from casadi import SX

from stampc_core.problem.parsing.scope import Ledger, SteepRoot

_MOST_NODES = 500
_KEEP_THE_SIGN = (casadi.OP_ADD, casadi.OP_MUL, casadi.OP_DIV, casadi.OP_TWICE, casadi.OP_FMIN)


def guarded(value: SX, ledger: Ledger) -> SX:
    """Return `value` with a branch for zero in each entry that is such a root."""
    if not ledger.guards_roots or value.is_constant():
        return value
    entries = [_guarded(entry, ledger) for entry in casadi.vertsplit(casadi.vec(value))]
    return casadi.reshape(casadi.vertcat(*entries), value.shape)


def _guarded(root: SX, ledger: Ledger) -> SX:
    ledger.spend(1)
    if root.op() == casadi.OP_HYPOT and not (
        root.dep(0).is_constant() or root.dep(1).is_constant()
    ):
        root = casadi.sqrt(root.dep(0) ** 2 + root.dep(1) ** 2)
    is_power = root.op() in (casadi.OP_POW, casadi.OP_CONSTPOW) and root.dep(1).is_constant()
    if root.op() != casadi.OP_SQRT and not (is_power and 0 < float(root.dep(1)) < 1):
        return root
    if (corners := _corners(argument := root.dep(0), ledger)) is None:
        return root
    value = casadi.if_else(argument > 0, root, 0)
    if corners:
        distance = argument + casadi.mmin(casadi.fabs(casadi.vertcat(*corners)))
        ledger.steep_roots.append(SteepRoot(value, argument, distance))
    return value


def _corners(argument: SX, ledger: Ledger) -> list[SX] | None:
    """Return each a of abs(a) and max(a, 0) in an argument whose least value is zero, or None."""
    corners, pending = [], [argument]
    for _ in range(_MOST_NODES):
        ledger.spend(1)
        part = pending.pop()
        operation, operands = part.op(), [part.dep(index) for index in range(part.n_dep())]
        variables = [each for each in operands if not each.is_constant()]
        constants = [float(each) for each in operands if each.is_constant()]
        if operation == casadi.OP_FABS or (operation == casadi.OP_FMAX and constants == [0]):
            corners += variables
        elif operation in _KEEP_THE_SIGN and min(constants, default=0) >= 0:
            if constants and operation == casadi.OP_ADD:
                return None
            pending += variables
        elif operation != casadi.OP_SQ:
            return None
        if not pending:
            return corners
    return None
