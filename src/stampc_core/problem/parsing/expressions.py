"""Arithmetic expressions, parsed into CasADi graphs. No text is ever run as code."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.casadi_graphs import rebound
from stampc_core.problem.wording import quoted, suggestion

Scope = Mapping[str, SX]

_CIRCULAR = ("sin", "cos", "tan", "asin", "acos", "atan")
_UNARY = ("sqrt", "exp", "log", "log10", *_CIRCULAR, "sinh", "cosh", "tanh", "sign")
_SPECIAL = ("erf", "log1p", "expm1")
FUNCTIONS: dict[str, tuple[int, Callable[..., SX]]] = {
    **{name: (1, getattr(casadi, name)) for name in (*_UNARY, *_SPECIAL)},
    "abs": (1, casadi.fabs),
    "atan2": (2, casadi.atan2),
    "hypot": (2, casadi.hypot),
    "min": (2, casadi.fmin),
    "max": (2, casadi.fmax),
    "pow": (2, casadi.power),
    "copysign": (2, casadi.copysign),
    "clip": (3, lambda x, low, high: casadi.fmin(casadi.fmax(x, low), high)),
    "if_else": (3, casadi.if_else),
}
_OTHER_SPELLINGS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_OTHER_SPELLINGS |= {"arctan2": "atan2", "fabs": "abs", "fmin": "min", "fmax": "max"}

NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>=!]=|&&|\|\||\S")
_COMPARISONS = {"<=": 1, "<": 1, "\u2264": 1, ">=": -1, ">": -1, "\u2265": -1}


class _ExpressionParser:
    """Recursive descent. A power binds tighter than a sign, and groups to the right."""

    def __init__(self, text: str, scope: Scope) -> None:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise ProblemError(
                f"the expression is longer than the limit of {limits.EXPRESSION_LENGTH} characters"
            )
        self._text = " ".join(text.split())
        self._tokens = list(_TOKEN.finditer(self._text))
        self._scope = scope
        self._index = self._depth = 0
        if not self._tokens:
            raise ProblemError("no value is given")

    @property
    def ahead(self) -> str:
        return self._tokens[self._index][0] if self._index < len(self._tokens) else ""

    def take(self) -> str:
        token = self.ahead
        self._index += 1
        return token

    def expect(self, token: str) -> None:
        """Consume `token`, where "" is the end of the text."""
        if self.ahead in ("==", "!="):
            raise ProblemError(
                f"'{self.ahead}' is not supported; use a tolerance, as in abs(a - b) < 1e-3"
            )
        if self.ahead != token:
            wanted = f"an operator or '{token}'" if token else "an operator"
            if self.ahead == "," and not token:
                wanted += " (write decimals with a point)"
            raise self._unexpected(wanted)
        self.take()

    def disjunction(self) -> SX:
        value = self._conjunction()
        while self.ahead in ("or", "||", "|"):
            self.take()
            value = casadi.logic_or(value, self._conjunction())
        return value

    def _conjunction(self) -> SX:
        value = self._negation()
        while self.ahead in ("and", "&&", "&"):
            self.take()
            value = casadi.logic_and(value, self._negation())
        return value

    def _negation(self) -> SX:
        count = 0
        while self.ahead in ("not", "!") and self.ahead not in self._scope:
            self.take()
            count += 1
        value = self._comparison()
        return casadi.logic_not(value) if count % 2 else value

    def _comparison(self) -> SX:
        left, value = self.sum(), None
        while self.ahead in _COMPARISONS:
            token, right = self.take(), self.sum()
            low, high = (left, right) if _COMPARISONS[token] > 0 else (right, left)
            holds = low < high if token in ("<", ">") else low <= high
            left, value = right, holds if value is None else casadi.logic_and(value, holds)
        return left if value is None else value

    def sum(self) -> SX:
        start, value = self._index, self._product()
        while self.ahead in ("+", "-"):
            value = value + self._product() if self.take() == "+" else value - self._product()
        return self._finite(value, start)

    def _product(self) -> SX:
        start, value = self._index, self._signed()
        while self.ahead in ("*", "/"):
            operator, right = self.take(), self._signed()
            if operator == "/" and right.is_zero():
                raise ProblemError(f"{self._since(start)} divides by zero")
            value = self._finite(value * right if operator == "*" else value / right, start)
        return value

    def _signed(self) -> SX:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            raise ProblemError(
                f"the expression is nested more deeply than the limit of {limits.EXPRESSION_DEPTH}"
            )
        start = self._index
        if self.ahead in ("+", "-"):
            value = self._signed() if self.take() == "+" else -self._signed()
        else:
            value = self._atom()
            if self.ahead in ("**", "^"):
                self.take()
                value = value ** self._signed()
        self._depth -= 1
        return self._finite(value, start)

    def _atom(self) -> SX:
        if re.fullmatch(_NUMBER, self.ahead):
            return SX(float(self.take()))
        if re.fullmatch(NAME, self.ahead):
            name = self.take()
            return self._call(name) if self.ahead == "(" else look_up(name, self._scope)
        if self.ahead != "(":
            raise self._unexpected("a number, a name or '('")
        self.take()
        value = self.disjunction()
        self.expect(")")
        return value

    def _call(self, name: str) -> SX:
        start = self._index - 1
        known = FUNCTIONS.get(_OTHER_SPELLINGS.get(name, name))
        if known is None:
            advice = "is a '*' missing?" if name in self._scope else suggestion(name, FUNCTIONS)
            raise ProblemError(f"unknown function {quoted(name)}; {advice}")
        arguments: list[SX] = []
        while not arguments or self.ahead == ",":
            self.take()
            arguments.append(self.disjunction())
        self.expect(")")
        count, function = known
        if len(arguments) != count:
            raise ProblemError(f"{name} takes {count} argument(s), not {len(arguments)}")
        return self._finite(function(*arguments), start)

    def _finite(self, value: SX, start: int) -> SX:
        if value.is_constant() and not math.isfinite(float(value)):
            raise ProblemError(f"{self._since(start)} is not a finite number")
        return value

    def _since(self, start: int) -> str:
        return quoted(self._text[self._tokens[start].start() : self._tokens[self._index - 1].end()])

    def _unexpected(self, wanted: str) -> ProblemError:
        if not self.ahead:
            return ProblemError(f"expected {wanted} after {quoted(self._text[-40:])}")
        position = self._tokens[self._index].start()
        context = quoted(self._text[max(0, position - 25) : position + 25])
        return ProblemError(f"expected {wanted}, not {quoted(self.ahead)}, in {context}")


def look_up(name: str, scope: Scope) -> SX:
    """Return what a name stands for."""
    if name in scope:
        return scope[name]
    if name.lower() in ("nan", "inf", "infinity"):
        raise ProblemError(f"{name} is not a finite number")
    raise ProblemError(f"unknown name {quoted(name)}; {suggestion(name, scope)}")


def names_in(text: str) -> set[str]:
    """Return the words of an expression, its functions included."""
    return {token for token in _TOKEN.findall(text) if re.fullmatch(NAME, token)}


def expression(source: Any, scope: Scope) -> SX:
    """Return the scalar that text, a number or a CasADi expression stands for in `scope`."""
    if isinstance(source, SX | casadi.MX):
        return _scalar(rebound(source, scope))
    parser = _ExpressionParser(str(source), scope)
    value = parser.sum()
    parser.expect("")
    return value


def inequalities(source: Any, scope: Scope) -> list[SX]:
    """Return rows g, meaning g <= 0, for `a <= b`, `a >= b` or a chain such as `a <= b <= c`."""
    if isinstance(source, SX | casadi.MX):
        relation = _scalar(rebound(source, scope))
        if relation.op() not in (casadi.OP_LE, casadi.OP_LT):
            raise ProblemError("expected an inequality, such as x + y <= 1")
        return [relation.dep(0) - relation.dep(1)]
    parser = _ExpressionParser(str(source), scope)
    sides, signs = [parser.sum()], []
    while parser.ahead in _COMPARISONS:
        signs.append(_COMPARISONS[parser.take()])
        sides.append(parser.sum())
    if parser.ahead in ("=", "==", "!=") or not (signs or parser.ahead):
        raise ProblemError(f"expected an inequality with <= or >=, not {quoted(source)}")
    parser.expect("")
    return [sign * (a - b) for sign, (a, b) in zip(signs, pairwise(sides), strict=True)]


def _scalar(value: SX) -> SX:
    if value.numel() != 1:
        raise ProblemError(f"expected a scalar expression, not one of shape {value.shape}")
    return value
