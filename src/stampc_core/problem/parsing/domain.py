"""Finds points within the declared ranges at which a model is undefined or has no slope.

A model is refused only if such a point is found. The search may miss one, and safety does not
depend on it: a proof that meets an undefined operation fails.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.problem import Variable, ranges
from stampc_core.problem.wording import point_text, quoted

_SAMPLES = 200
_REACH = 10.0  # how far from the nominal point a variable without a limit is tried
_SMOOTH = "narrow the ranges, or add a small constant, as in sqrt(x**2 + 1e-4)"


@dataclass(frozen=True, eq=False)
class _Guard:
    """A quantity that must stay positive, or with `either_sign` merely away from zero."""

    value: SX
    operand: SX
    fault: str
    either_sign: bool = False


def _guards(node: SX) -> Iterator[_Guard]:
    operation = node.op()
    if operation in (casadi.OP_DIV, casadi.OP_INV):
        divisor = core = node.dep(node.n_dep() - 1)
        while core.op() in (casadi.OP_SQ, casadi.OP_FABS):
            core = core.dep(0)
        yield _Guard(core, divisor, "division by {}, whose range holds zero{}; narrow it", True)
    elif operation == casadi.OP_SQRT:
        fault = "sqrt of {}, which reaches zero or less{}; sqrt has no finite slope at zero, so "
        yield _Guard(node.dep(0), node.dep(0), fault + _SMOOTH)
    elif operation == casadi.OP_HYPOT:
        fault = "{} is a sqrt that reaches zero{}, where it has no slope; "
        yield _Guard(node, node, fault + _SMOOTH)
    elif operation == casadi.OP_LOG:
        yield _Guard(node.dep(0), node.dep(0), "log of {}, which reaches zero or less{}")
    elif operation in (casadi.OP_ASIN, casadi.OP_ACOS):
        yield _Guard(
            1 - node.dep(0) ** 2, node.dep(0), "asin or acos of {}, which leaves (-1, 1){}"
        )
    elif operation == casadi.OP_TAN:
        yield _Guard(casadi.cos(node.dep(0)), node.dep(0), "tan of {}, which has a pole{}", True)
    elif operation in (casadi.OP_POW, casadi.OP_CONSTPOW):
        base, exponent = node.dep(0), node.dep(1)
        power = float(exponent) if exponent.is_constant() else 0.5
        if not power.is_integer():
            fault = "a fractional power of {}, which reaches zero or less{}; " + _SMOOTH
            yield _Guard(base + (1e-300 if power > 1 else 0), base, fault)


def _nodes(value: SX) -> Iterator[SX]:
    """Walk a graph with operands first, so that the innermost fault is the one reported."""
    graph = casadi.Function("graph", casadi.symvar(value), [value])
    yield from casadi.vertsplit(graph.instructions_sx())


def _samples(variables: Sequence[Variable], nominal: Array) -> Array:
    """Return test points that mix random values with nominal ones, zeros and the ranges' ends."""
    lower, upper = ranges(variables)
    lower = np.where(np.isfinite(lower), lower, nominal - _REACH)
    upper = np.where(np.isfinite(upper), upper, nominal + _REACH)
    random = np.random.default_rng(0)
    likely = [nominal, np.clip(0.0, lower, upper), lower, upper]
    inside = random.uniform(lower, upper, (_SAMPLES, len(nominal)))
    mixed = np.choose(random.integers(0, 6, inside.shape), [*likely, inside, inside])
    return np.vstack([*likely, mixed])


def _witness(
    guard: _Guard, samples: Array, values: Array, point: SX, violation: SX
) -> Array | None:
    """Return an allowed point at which the guard fails, given its values at allowed samples."""
    failing = values == 0 if guard.either_sign else values <= 0
    if failing.any():
        return np.asarray(samples[failing.argmax()])
    if not (np.any(values < 0) and np.any(values > 0)):
        return None
    function = casadi.Function("guard", [point], [guard.value, violation])
    below, above = samples[(values < 0).argmax()], samples[(values > 0).argmax()]
    for _ in range(70):
        middle = (below + above) / 2
        below, above = (middle, above) if float(function(middle)[0]) < 0 else (below, middle)
    value, outside = map(float, function(above))
    # A function such as sign(x) + 0.5 changes sign without ever being zero.
    crosses = abs(value) <= 1e-9 * np.nanmedian(np.abs(values))
    return np.asarray(above.round(12)) if crosses and outside <= 0 else None


def check_domain(
    equations: Sequence[tuple[str, SX]],
    point: SX,
    variables: Sequence[Variable],
    nominal: Array,
    restrictions: SX,
) -> None:
    """Refuse the first of the (key, expression) pairs that breaks down within the ranges.

    Only points at which every row of `restrictions` is at most zero count.
    """
    guards: list[tuple[str, _Guard]] = []
    seen: set[int] = set()
    for key, value in equations:
        for node in _nodes(value):
            if node.element_hash() not in seen:
                seen.add(node.element_hash())
                guards += [(key, each) for each in _guards(node) if not each.value.is_constant()]
    if not guards:
        return
    violation = casadi.mmax(casadi.vertcat(-1, restrictions))
    outputs = [casadi.vertcat(*(guard.value for _, guard in guards)), violation]
    samples = _samples(variables, nominal)
    function = casadi.Function("guards", [point], [casadi.densify(each) for each in outputs])
    table, outside = row_by_row(function)(samples)
    allowed = outside[:, 0] <= 0
    for (key, guard), values in zip(guards, table[allowed].T, strict=True):
        if (witness := _witness(guard, samples[allowed], values, point, violation)) is not None:
            raise ProblemError(_message(guard, variables, witness), key)


def _message(guard: _Guard, variables: Sequence[Variable], witness: Array) -> str:
    used = {symbol.name() for symbol in casadi.symvar(guard.operand)}
    involved = [index for index, variable in enumerate(variables) if variable.name in used]
    where = point_text([variables[index] for index in involved], witness[involved])
    return guard.fault.format(quoted(guard.operand, 80), f" at {where}")
