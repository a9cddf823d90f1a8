"""Refuses a model that is undefined, or has no slope, at its target or its initial state.

Parameters and disturbances are tried across their ranges there. The search may miss a fault, and
safety does not depend on it: a proof that meets an undefined operation fails. An operation in a
branch of if_else counts only where that branch is taken.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.parsing.linear_solve import is_singular
from stampc_core.problem.parsing.operations import Operations
from stampc_core.problem.parsing.scope import Ledger, LinearSystem
from stampc_core.problem.parsing.symbols import Symbols, column
from stampc_core.problem.problem import Faces, Problem, Variable, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.wording import point_text, quoted

_SAMPLES = 200
# These keep the search short in a very large model.
_MOST_GUARDS, _MOST_BISECTIONS = 5_000, 30
_GUARDED = {
    *(casadi.OP_DIV, casadi.OP_INV, casadi.OP_SQRT, casadi.OP_HYPOT, casadi.OP_LOG),
    *(casadi.OP_LOG1P, casadi.OP_ASIN, casadi.OP_ACOS, casadi.OP_TAN),
    *(casadi.OP_POW, casadi.OP_CONSTPOW),
}
_SMOOTH = (
    "keep away from that point, or add a small constant, as in sqrt(abs(x) + 1e-4). Format 2 can "
    "also start at the zero of sqrt(max(x, 0)), and rest at that of norm(x)"
)
_STEEP = (
    "the root of {} is infinitely steep{}, where no linear law can hold the plant; move the "
    "target, or add a small constant, as in sqrt(abs(x) + 1e-4)"
)


@dataclass(frozen=True, eq=False)
class _Guard:
    """A quantity that must stay positive, or with `either_sign` merely away from zero.

    Attributes:
        value: Is NaN where the operation is in a branch that is not taken.
        names: The symbols that the value depends on.
        system: The linear system whose pivot this is, if any.
        only_at_rest: Whether the plant may pass through the fault, and only not be held there.
    """

    value: SX
    operand: SX
    fault: str
    either_sign: bool = False
    key: str = ""
    names: frozenset[str] = frozenset()
    system: LinearSystem | None = None
    only_at_rest: bool = False


def _guards(node: SX) -> Iterator[_Guard]:
    operation = node.op()
    if operation in (casadi.OP_DIV, casadi.OP_INV):
        divisor = core = node.dep(node.n_dep() - 1)
        while core.op() in (casadi.OP_SQ, casadi.OP_FABS):
            core = core.dep(0)
        yield _Guard(core, divisor, "division by {}, which is zero{}", True)
    elif operation == casadi.OP_SQRT:
        fault = "sqrt of {}, which reaches zero or less{}; sqrt has no finite slope at zero, so "
        yield _Guard(node.dep(0), node.dep(0), fault + _SMOOTH)
    elif operation == casadi.OP_HYPOT:
        fault = "{} is a sqrt that reaches zero{}, where it has no slope; "
        yield _Guard(node, node, fault + _SMOOTH)
    elif operation == casadi.OP_LOG:
        yield _Guard(node.dep(0), node.dep(0), "log of {}, which reaches zero or less{}")
    elif operation == casadi.OP_LOG1P:
        yield _Guard(1 + node.dep(0), node.dep(0), "log1p of {}, which reaches -1 or less{}")
    elif operation in (casadi.OP_ASIN, casadi.OP_ACOS):
        yield _Guard(
            1 - node.dep(0) ** 2, node.dep(0), "asin or acos of {}, which leaves (-1, 1){}"
        )
    elif operation == casadi.OP_TAN:
        cosine = casadi.cos(node.dep(0))
        cosine *= casadi.fabs(cosine) > 1e-15  # no float is exactly pi / 2
        yield _Guard(cosine, node.dep(0), "tan of {}, which has a pole{}", True)
    elif operation in (casadi.OP_POW, casadi.OP_CONSTPOW):
        base, exponent = node.dep(0), node.dep(1)
        power = float(exponent) if exponent.is_constant() else 0.5
        if not power.is_integer():
            fault = "a fractional power of {}, which reaches zero or less{}; " + _SMOOTH
            yield _Guard(base + (1e-300 if power > 1 else 0), base, fault)


def _samples(variables: Sequence[Variable], nominal: Array) -> Array:
    """Return test points that mix random values with nominal ones, zeros and the ranges' ends."""
    lower, upper = ranges(variables)
    random = np.random.default_rng(0)
    likely = [nominal, np.clip(0.0, lower, upper), lower, upper]
    inside = random.uniform(lower, upper, (_SAMPLES, len(nominal)))
    mixed = np.choose(random.integers(0, 6, inside.shape), [*likely, inside, inside])
    return np.vstack([*likely, mixed])


def _crossing(
    guard: _Guard, samples: Array, values: Array, point: SX, violation: SX
) -> Array | None:
    """Return an allowed point at which a guard is zero, given samples of both signs."""
    function = casadi.Function("guard", [point], [guard.value, violation])
    below, above = samples[(values < 0).argmax()], samples[(values > 0).argmax()]
    for _ in range(70):
        middle = (below + above) / 2
        below, above = (middle, above) if float(function(middle)[0]) < 0 else (below, middle)
    value, outside = map(float, function(above))
    # A function such as sign(x) + 0.5 changes sign without ever being zero.
    crosses = abs(value) <= 1e-9 * np.nanmedian(np.abs(values))
    zeros = np.abs(above) < 1e-12 * np.abs(samples).max(axis=0)
    return np.where(zeros, 0.0, above) if crosses and outside <= 0 else None


class Domain:
    """The operations in a model that are not defined everywhere."""

    def __init__(self, problem: Problem, symbols: Symbols, operations: Operations) -> None:
        self._problem, self._symbols = problem, symbols
        self._guards = _all_guards(operations, symbols.scope.ledger)

    def check_at(self, place: str, known: Mapping[str, float], *, may_leave: bool = False) -> None:
        """Raise a ProblemError for a fault that these values of states and inputs make certain."""
        problem, symbols = self._problem, self._symbols
        pinned = [Variable(name, value, value) for name, value in known.items()]
        variables = (*pinned, *problem.parameters, *problem.disturbances)
        point = column(symbols.scope[variable.name] for variable in variables)
        names = {variable.name for variable in variables}
        guards = [guard for guard in self._guards if guard.names <= names]
        guards = [guard for guard in guards if not (may_leave and guard.only_at_rest)]
        if guards:
            nominal = np.concatenate([list(known.values()), *nominal_uncertainty(problem)])
            faces = (
                _violations(problem.parameter_faces, symbols.v),
                _violations(problem.disturbance_faces, symbols.d),
            )
            _check(guards, point, variables, nominal, column(faces), f"at {place}")


def check_drift(problem: Problem, symbols: Symbols) -> None:
    """Raise a ProblemError if the drift equations are not defined for all declared parameters."""
    if (drift := problem.drift) is None:
        return
    delta = column(SX.sym(variable.name) for variable in drift.variables)
    moved = drift.function(symbols.v, delta)
    keys = [f"drift.next.{each.name}" for each in problem.parameters]
    operations = Operations([(key, moved[i]) for i, key in enumerate(keys)])
    operations.refuse_unbounded()
    if guards := _all_guards(operations, Ledger()):
        centres = nominal_uncertainty(problem)[0], np.mean(ranges(drift.variables), axis=0)
        _check(
            guards,
            column([symbols.v, delta]),
            (*problem.parameters, *drift.variables),
            np.concatenate(centres),
            _violations(problem.parameter_faces, symbols.v),
            "within the parameters' ranges",
        )


def _all_guards(operations: Operations, ledger: Ledger) -> list[_Guard]:
    """Return the guards with operands first, so that the innermost fault is the one reported."""
    pivots = {
        divisor.value.element_hash(): (system, divisor.scale)
        for system in ledger.systems
        for divisor in system.divisors
    }
    nodes = [node for node, code in enumerate(operations.codes) if code in _GUARDED]
    branches = _branches(operations, nodes[:_MOST_GUARDS])
    guards, seen = [], set()
    for node in nodes[:_MOST_GUARDS]:
        taken, symbols = branches.get(node, (None, 0))
        is_whole = operations.codes[node] == casadi.OP_HYPOT
        operand = operations.operands[node][-1 if operations.codes[node] == casadi.OP_DIV else 0]
        symbols |= operations.symbols[node if is_whole else operand]
        names = frozenset(name for bit, name in enumerate(operations.names) if symbols >> bit & 1)
        for guard in _guards(operations.value(node)):
            identity = (guard.operand.element_hash(), guard.fault, id(taken))
            if guard.value.is_constant() or identity in seen:
                continue
            seen.add(identity)
            value, system = guard.value, None
            if guard.either_sign and identity[0] in pivots:
                # In a singular matrix, a pivot is zero only to rounding.
                system, scale = pivots[identity[0]]
                value = guard.operand * (casadi.fabs(guard.operand) > 1e-13 * scale)
                used = names | _names(scale)
            else:
                used = names
            value = value if taken is None else casadi.if_else(taken, value, math.nan)
            key = operations.keys[node]
            guards.append(replace(guard, value=value, key=key, names=used, system=system))
    return guards + _steep_guards(operations, ledger)


def _steep_guards(operations: Operations, ledger: Ledger) -> list[_Guard]:
    """Return a guard for each root that has a branch for zero, but is infinitely steep there."""
    roots = {root.value.element_hash(): root for root in ledger.steep_roots}
    if not roots:
        return []
    switches = [n for n, code in enumerate(operations.codes) if code == casadi.OP_IF_ELSE_ZERO]
    found = {n: roots.get(operations.value(n).element_hash()) for n in switches[:_MOST_GUARDS]}
    steep = {node: root for node, root in found.items() if root is not None}
    branches, guards = _branches(operations, list(steep)), []
    for node, root in steep.items():
        taken, symbols = branches.get(node, (1, 0))
        symbols |= operations.symbols[node]
        names = frozenset(name for bit, name in enumerate(operations.names) if symbols >> bit & 1)
        value, key = casadi.if_else(taken, root.distance, math.nan), operations.keys[node]
        guards.append(_Guard(value, root.argument, _STEEP, key=key, names=names, only_at_rest=True))
    return guards


def _branches(operations: Operations, nodes: Sequence[int]) -> dict[int, tuple[SX, int]]:
    """Return when a node counts, and the symbols that decide it, for those that do not always."""
    if casadi.OP_IF_ELSE_ZERO not in operations.codes:
        return {}
    needed = set(nodes)
    for node, operands in enumerate(operations.operands):
        if not needed.isdisjoint(operands):
            needed.add(node)
    always = set(operations.results)
    branches: dict[int, tuple[SX, int]] = {}
    for node in sorted(needed, reverse=True):
        if node in always:
            branches.pop(node, None)
        for place, operand in enumerate(operations.operands[node]):
            if operand not in needed or operand in always:
                continue
            branch = branches.get(node)
            if operations.codes[node] == casadi.OP_IF_ELSE_ZERO and place == 1:
                taken = operations.value(node).dep(0)
                symbols = operations.symbols[operations.operands[node][0]]
                if branch is not None:
                    taken, symbols = casadi.logic_and(branch[0], taken), branch[1] | symbols
                branch = taken, symbols
            if branch is None:
                always.add(operand)
            elif (other := branches.setdefault(operand, branch)) is not branch:
                branches[operand] = casadi.logic_or(other[0], branch[0]), other[1] | branch[1]
    return branches


def _violations(faces: Faces | None, point: SX) -> SX:
    return SX(0, 1) if faces is None else casadi.mtimes(faces.normals, point) - faces.offsets


def _names(value: SX) -> set[str]:
    return {symbol.name() for symbol in casadi.symvar(value)}


def _check(
    guards: Sequence[_Guard],
    point: SX,
    variables: Sequence[Variable],
    nominal: Array,
    restrictions: SX,
    place: str,
) -> None:
    """Refuse the first guard that fails within the ranges, where `restrictions <= 0`."""
    violation = casadi.mmax(casadi.vertcat(-1, restrictions))
    outputs = [casadi.vertcat(*(guard.value for guard in guards)), violation]
    samples = _samples(variables, nominal)
    function = casadi.Function("guards", [point], [casadi.densify(each) for each in outputs])
    table, outside = row_by_row(function)(samples)
    allowed = outside[:, 0] <= 0
    bisections = 0
    for guard, values in zip(guards, table[allowed].T, strict=True):
        failing = values == 0 if guard.either_sign else values <= 0
        witness = samples[allowed][failing.argmax()] if failing.any() else None
        if witness is None and np.any(values < 0) and np.any(values > 0):
            bisections += 1
            if bisections <= _MOST_BISECTIONS:
                witness = _crossing(guard, samples[allowed], values, point, violation)
        if witness is not None:
            fault = _fault(guard, point, variables, witness)
            raise ProblemError(f"the model breaks down {place}: {fault}", guard.key)


def _fault(guard: _Guard, point: SX, variables: Sequence[Variable], witness: Array) -> str:
    used = _names(guard.operand)
    involved = [index for index, each in enumerate(variables) if each.name in used]
    where = point_text([variables[index] for index in involved], witness[involved])
    if (system := guard.system) is None:
        return guard.fault.format(quoted(guard.operand, 80), f" at {where}")
    if _names(system.matrix) <= _names(point):
        matrix = casadi.Function("matrix", [point], [system.matrix])(witness).full()
        if not is_singular(matrix, 1e-7):
            return (
                f"the matrix in {system.text} is regular at {where}, but its elimination meets a "
                "zero pivot; solve for blocks of up to 3 unknowns, or solve A.T @ A with A.T @ b"
            )
    return (
        f"the matrix in {system.text} is singular at {where}; check its entries, and that no mass "
        "or inertia can be zero"
    )
