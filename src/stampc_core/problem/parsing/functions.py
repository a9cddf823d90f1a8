"""The functions that an expression may call."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import advice, matrices, roots
from stampc_core.problem.parsing.linear_solve import eliminate
from stampc_core.problem.parsing.matrices import MATRIX_FUNCTIONS, shape_text
from stampc_core.problem.parsing.scope import LinearSystem, Scope
from stampc_core.problem.parsing.tables import Table, piecewise_linear
from stampc_core.problem.wording import quoted, suggestion

POWER_OPERATIONS = 10  # CasADi writes a whole power out as products
_CIRCULAR = ("sin", "cos", "tan", "asin", "acos", "atan")
_UNARY = ("sqrt", "exp", "log", "log10", *_CIRCULAR, "sinh", "cosh", "tanh", "sign")
# These work entry by entry, and have enclosures. Each has its number of arguments.
FUNCTIONS: dict[str, tuple[int, Callable[..., SX]]] = {
    **{name: (1, getattr(casadi, name)) for name in (*_UNARY, "erf", "log1p", "expm1")},
    "abs": (1, casadi.fabs),
    "deg2rad": (1, lambda x: x * (math.pi / 180)),
    "rad2deg": (1, lambda x: x * (180 / math.pi)),
    "atan2": (2, casadi.atan2),
    "hypot": (2, casadi.hypot),
    "min": (2, casadi.fmin),
    "max": (2, casadi.fmax),
    "pow": (2, casadi.power),
    "times": (2, casadi.times),
    "copysign": (2, casadi.copysign),
    "clip": (3, lambda x, low, high: casadi.fmin(casadi.fmax(x, low), high)),
    "if_else": (3, casadi.if_else),
}
# These have none, so they are only for constants and for a simulation's signals.
ROUNDING_FUNCTIONS: dict[str, tuple[int, Callable[..., SX]]] = {
    "floor": (1, casadi.floor),
    "ceil": (1, casadi.ceil),
    "fmod": (2, casadi.fmod),
    "mod": (2, lambda a, b: a - b * casadi.floor(a / b)),
}
_OTHER_SPELLINGS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_OTHER_SPELLINGS |= {"arctan2": "atan2", "fabs": "abs", "fmin": "min", "fmax": "max"}
_OTHER_SPELLINGS |= {"minimum": "min", "maximum": "max", "where": "if_else", "norm_2": "norm"}
_OTHER_SPELLINGS |= {"radians": "deg2rad", "degrees": "rad2deg", "DM": "array"}
LIBRARIES = ("np", "numpy", "ca", "cs", "casadi", "math")
_COUNTS = {
    **{name: (count, count) for name, (count, _) in (FUNCTIONS | ROUNDING_FUNCTIONS).items()},
    **{name: (least, most) for name, (least, most, _) in MATRIX_FUNCTIONS.items()},
    "solve": (2, 2),
    "inv": (1, 1),
    "interp": (3, 3),
}


def resolved(name: str, scope: Scope) -> str:
    """Return the usual spelling of a function, or the name of a table. Refuse any other name."""
    if name in scope.tables:
        return name
    if name in _COUNTS or name in _OTHER_SPELLINGS:
        return _OTHER_SPELLINGS.get(name, name)
    if name in scope:
        way = "is a '*' missing?"
        if not scope[name].is_scalar():
            way += f" For an entry, write {name}[0], counted from 0"
    else:
        way = advice.on_function(name) or suggestion(name, [*scope.tables, *_COUNTS])
    raise ProblemError(f"unknown function {quoted(name)}; {way}")


def call(name: str, arguments: Sequence[SX], scope: Scope, text: str) -> SX:
    """Return the value of a `resolved` function. `text` is the call as written, in quotes."""
    if name in scope.tables:
        if len(arguments) != 1:
            raise ProblemError(f"a table takes 1 argument, not {len(arguments)}; {advice.GRID}")
        return _look_up(scope.tables[name], arguments[0], scope)
    least, most = _COUNTS[name]
    if not least <= len(arguments) <= most:
        count = least if least == most else f"{least} or {most}"
        way = f"; {advice.on_count(name)}" if advice.on_count(name) else ""
        raise ProblemError(f"{name} takes {count} argument(s), not {len(arguments)}{way}")
    if name in ("solve", "inv"):
        return _solve(arguments, scope, text)
    if name == "interp":
        scope.ledger.spend(arguments[1].numel() + arguments[2].numel())
        return _look_up(Table(_numbers(arguments[1]), _numbers(arguments[2])), arguments[0], scope)
    if name in MATRIX_FUNCTIONS:
        scope.ledger.spend(2 * sum(argument.numel() for argument in arguments))
        value = casadi.densify(MATRIX_FUNCTIONS[name][2](*arguments))
        scope.ledger.spend(value.numel())
        return roots.guarded(value, scope.ledger) if name == "norm" else value
    each = POWER_OPERATIONS if name == "pow" else len(arguments)
    scope.ledger.spend(each * matrices.common_size(arguments))
    if name in FUNCTIONS:
        value = casadi.densify(FUNCTIONS[name][1](*arguments))
        return roots.guarded(value, scope.ledger) if name in ("sqrt", "hypot", "pow") else value
    if not (scope.is_signal or all(argument.is_constant() for argument in arguments)):
        raise ProblemError(f"{name} of a variable is not supported; {advice.on_function(name)}")
    return ROUNDING_FUNCTIONS[name][1](*arguments)


def _look_up(table: Table, x: SX, scope: Scope) -> SX:
    scope.ledger.spend(200 + 5 * len(table.points) * x.numel())
    return piecewise_linear(x, table.points, table.values, table.extend)


def _numbers(value: SX) -> list[float]:
    if not (value.is_vector() and value.is_constant()):
        raise ProblemError("in interp(x, points, values), the last two must be constant vectors")
    return list(casadi.DM(value).elements())


def _solve(arguments: Sequence[SX], scope: Scope, text: str) -> SX:
    matrix, size = arguments[0], arguments[0].size1()
    if not matrix.is_square():
        raise ProblemError(f"expected a square matrix, not {shape_text(matrix)}")
    right = arguments[1] if len(arguments) > 1 else SX.eye(size)
    if right.size1() != size:
        raise ProblemError(f"the shapes differ: {shape_text(matrix)} and {shape_text(right)}")
    substitution = 2 * size**2 * right.size2()
    if matrix.is_constant():
        scope.ledger.spend(200 + size**2 + substitution // (16 if right.is_constant() else 1))
    else:
        scope.ledger.spend(500 * size + size**3 + substitution)
        scope.ledger.spend(casadi.n_nodes(matrix))  # choosing the pivots evaluates the matrix
    solution, divisors = eliminate(matrix, right)
    scope.ledger.systems.append(LinearSystem(text, matrix, divisors))
    return solution
