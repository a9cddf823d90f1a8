"""Refuses a model that is undefined, or has no slope, at its target or its initial state.

Parameters and disturbances are tried across their ranges there. The search may miss a fault, and
safety does not depend on it: a proof that meets an undefined operation fails.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.parsing.symbols import Symbols, column
from stampc_core.problem.problem import Faces, Problem, Variable, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.wording import point_text, quoted

_SAMPLES = 200
_SMOOTH = "keep away from that point, or add a small constant, as in sqrt(x**2 + 1e-4)"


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
        yield _Guard(core, divisor, "division by {}, which is zero{}", True)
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
        cosine = casadi.cos(node.dep(0))
        cosine *= casadi.fabs(cosine) > 1e-15  # no float is exactly pi / 2
        yield _Guard(cosine, node.dep(0), "tan of {}, which has a pole{}", True)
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
    zeros = np.abs(above) < 1e-12 * np.abs(samples).max(axis=0)
    return np.where(zeros, 0.0, above) if crosses and outside <= 0 else None


class Domain:
    """The operations in a model's (key, expression) pairs that are not defined everywhere."""

    def __init__(
        self, problem: Problem, symbols: Symbols, expressions: Sequence[tuple[str, SX]]
    ) -> None:
        self._problem, self._symbols, self._guards = problem, symbols, _keyed_guards(expressions)

    def check_at(self, place: str, known: Mapping[str, float]) -> None:
        """Raise a ProblemError for a fault that these values of states and inputs make certain."""
        problem, symbols = self._problem, self._symbols
        pinned = [Variable(name, value, value) for name, value in known.items()]
        variables = (*pinned, *problem.parameters, *problem.disturbances)
        point = column(symbols.scope[variable.name] for variable in variables)
        names = {variable.name for variable in variables}
        guards = [(key, guard) for key, guard in self._guards if _names(guard.value) <= names]
        if guards:
            nominal = np.concatenate([list(known.values()), *nominal_uncertainty(problem)])
            faces = (
                _violations(problem.parameter_faces, symbols.v),
                _violations(problem.disturbance_faces, symbols.d),
            )
            _check(guards, point, variables, nominal, column(faces), f"at {place}")


def check_drift(problem: Problem, symbols: Symbols) -> None:
    """Raise a ProblemError if the drift equations are undefined for some declared parameters."""
    if (drift := problem.drift) is None:
        return
    delta = column(SX.sym(variable.name) for variable in drift.variables)
    moved = drift.function(symbols.v, delta)
    keys = [f"drift.next.{each.name}" for each in problem.parameters]
    if guards := _keyed_guards([(key, moved[i]) for i, key in enumerate(keys)]):
        centres = nominal_uncertainty(problem)[0], np.mean(ranges(drift.variables), axis=0)
        _check(
            guards,
            column([symbols.v, delta]),
            (*problem.parameters, *drift.variables),
            np.concatenate(centres),
            _violations(problem.parameter_faces, symbols.v),
            "within the parameters' ranges",
        )


def _keyed_guards(expressions: Sequence[tuple[str, SX]]) -> list[tuple[str, _Guard]]:
    guards: list[tuple[str, _Guard]] = []
    seen: set[int] = set()
    for key, value in expressions:
        for node in _nodes(value):
            if node.element_hash() not in seen:
                seen.add(node.element_hash())
                guards += [(key, each) for each in _guards(node) if not each.value.is_constant()]
    return guards


def _violations(faces: Faces | None, point: SX) -> SX:
    return SX(0, 1) if faces is None else casadi.mtimes(faces.normals, point) - faces.offsets


def _names(value: SX) -> set[str]:
    return {symbol.name() for symbol in casadi.symvar(value)}


def _check(
    guards: Sequence[tuple[str, _Guard]],
    point: SX,
    variables: Sequence[Variable],
    nominal: Array,
    restrictions: SX,
    place: str,
) -> None:
    """Refuse the first guard that fails within the ranges, where `restrictions <= 0`."""
    violation = casadi.mmax(casadi.vertcat(-1, restrictions))
    outputs = [casadi.vertcat(*(guard.value for _, guard in guards)), violation]
    samples = _samples(variables, nominal)
    function = casadi.Function("guards", [point], [casadi.densify(each) for each in outputs])
    table, outside = row_by_row(function)(samples)
    allowed = outside[:, 0] <= 0
    for (key, guard), values in zip(guards, table[allowed].T, strict=True):
        if (witness := _witness(guard, samples[allowed], values, point, violation)) is not None:
            used = _names(guard.operand)
            involved = [index for index, each in enumerate(variables) if each.name in used]
            where = point_text([variables[index] for index in involved], witness[involved])
            fault = guard.fault.format(quoted(guard.operand, 80), f" at {where}")
            raise ProblemError(f"the model breaks down {place}: {fault}", key)
