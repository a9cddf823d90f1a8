"""Expressions, parsed into CasADi graphs. No text is ever run as code."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import advice, functions, limits, matrices, roots
from stampc_core.problem.parsing.casadi_graphs import rebound
from stampc_core.problem.parsing.linear_solve import SingularError
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.tokens import NAME, NUMBER, SIGNED_NUMBER, Tokens
from stampc_core.problem.wording import quoted, suggestion

_COMPARISONS = {"<=": 1, "<": 1, "\u2264": 1, ">=": -1, ">": -1, "\u2265": -1}
_AND, _OR, _NOT = ("and", "&&", "&"), ("or", "||", "|"), ("not", "!", "~")
_ENTRY_WISE: dict[str, Callable[[SX, SX], SX]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    **dict.fromkeys(("^", "**"), operator.pow),
    "<": operator.lt,
    ">": operator.gt,
    **dict.fromkeys(("<=", "\u2264"), operator.le),
    **dict.fromkeys((">=", "\u2265"), operator.ge),
    **dict.fromkeys(_AND, casadi.logic_and),
    **dict.fromkeys(_OR, casadi.logic_or),
}


class _UndefinedError(ProblemError):
    """A part of an expression has no value. That is no fault in a branch that is never taken."""


class _Parser:
    """Recursive descent. A power binds tighter than a sign, and groups to the right."""

    def __init__(self, text: str, scope: Scope) -> None:
        scope.ledger.read(len(text))
        self.tokens, self._scope, self._depth = Tokens(text), scope, 0
        self._masked = False  # in a branch of which a constant condition takes only some entries

    def disjunction(self) -> SX:
        """Read comparisons joined by `and` and `or`, of which `and` binds tighter."""
        tokens, start = self.tokens, self.tokens.index
        options = [self._comparison()]
        while tokens.ahead in (*_AND, *_OR):
            token, value = tokens.take(), self._comparison()
            options.append(
                self._binary(options.pop(), token, value, start) if token in _AND else value
            )
        value = options[0]
        for option in options[1:]:
            value = self._binary(value, "or", option, start)
        return value

    def _comparison(self) -> SX:
        """Read `a < b`, a chain such as `a < b < c`, or a sum alone, after any `not`."""
        tokens, negations = self.tokens, 0
        while tokens.ahead in _NOT and tokens.ahead not in self._scope:
            tokens.take()
            negations += 1
        start, value = tokens.index, self.sum()
        left, first = value, True
        while tokens.ahead in _COMPARISONS:
            token, right = tokens.take(), self.sum()
            holds = self._binary(left, token, right, start)
            value = holds if first else self._binary(value, "and", holds, start)
            left, first = right, False
        if negations:
            self._scope.ledger.spend(value.numel())
            value = casadi.logic_not(value)
        return casadi.logic_not(value) if negations and negations % 2 == 0 else value

    def inequality(self) -> list[SX]:
        """Read `a <= b` or a chain, and return a vector g for each g <= 0."""
        tokens, start = self.tokens, self.tokens.index
        sides, signs = [self.sum()], []
        while tokens.ahead in _COMPARISONS:
            signs.append(_COMPARISONS[tokens.take()])
            sides.append(self.sum())
        if tokens.ahead in ("=", "==", "!="):
            raise ProblemError(
                f"expected an inequality with <= or >=, not {quoted(tokens.text)}; "
                + advice.EQUATION
            )
        if tokens.ahead in _OR:
            raise ProblemError(advice.EITHER)
        if not signs:
            tokens.expect("")
            raise ProblemError(f"expected an inequality with <= or >=, not {quoted(tokens.text)}")
        for side in sides:
            _refuse_comparison(side)
        pairs = zip(signs, pairwise(sides), strict=True)
        return [sign * casadi.vec(self._binary(a, "-", b, start)) for sign, (a, b) in pairs]

    def sum(self) -> SX:
        tokens = self.tokens
        start, value = tokens.index, self._product()
        while tokens.ahead in ("+", "-") and not tokens.begins_entry():
            value = self._binary(value, tokens.take(), self._product(), start)
        return value

    def _product(self) -> SX:
        start, value = self.tokens.index, self._signed()
        while self.tokens.ahead in ("*", "/", "@", "%"):
            if self.tokens.ahead == "%" and (value.is_constant() or not self._scope.is_signal):
                raise ProblemError(f"in {quoted(self.tokens.text)}: {advice.PERCENT}")
            if self.tokens.ahead == "@":
                self._refuse_column_squared()
            value = self._binary(value, self.tokens.take(), self._signed(), start)
        return value

    def _refuse_column_squared(self) -> None:
        """Refuse C.T @ C for a constant column. In MATLAB, C = [1, 0] is a row."""
        if (name := self.tokens.squared_name()) in self._scope:
            value = self._scope[name]
            if value.size1() > 1 and value.is_column() and value.is_constant():
                raise ProblemError(
                    f"{name} is a column, so {name}.T @ {name} is one number; write "
                    f"dot({name}, {name}) for that, or for the matrix give {name} as a row, "
                    "as in [[1, 0]] or [1 0]"
                )

    def _signed(self) -> SX:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            raise ProblemError(
                f"the expression is nested more deeply than the limit of {limits.EXPRESSION_DEPTH}"
            )
        tokens, start = self.tokens, self.tokens.index
        if tokens.ahead in ("+", "-"):
            sign, value = tokens.take(), self._signed()
            if sign == "-":
                self._scope.ledger.spend(value.numel())
                value = -value
        else:
            value = self._selected(self._atom(), start)
            if tokens.ahead in ("**", "^"):
                value = self._binary(value, tokens.take(), self._signed(), start)
        self._depth -= 1
        return value

    def _atom(self) -> SX:
        tokens, start = self.tokens, self.tokens.index
        if NUMBER.fullmatch(tokens.ahead):
            return _number(tokens.take())
        if re.fullmatch(NAME, tokens.ahead):
            name = self._unprefixed(tokens.take())
            if tokens.ahead == "(" and not tokens.begins_entry():
                name = functions.resolved(name, self._scope)
                arguments = self._arguments(name)
                text = tokens.since(start)
                return self._checked(start, functions.call, name, arguments, self._scope, text)
            return _look_up(name, self._scope)
        if tokens.ahead == "[":
            return self._literal()
        if tokens.ahead != "(":
            raise tokens.unexpected("a number, a name or '('")
        tokens.take()
        value = self.disjunction()
        if tokens.ahead == ",":
            raise tokens.unexpected("')' (write 0.5 for 0,5, [a, b] for a vector, and zeros(2, 3))")
        tokens.expect(")")
        return value

    def _unprefixed(self, name: str) -> str:
        """Read on past a library's name, as in np.sin, np.linalg.solve or ca.DM.eye."""
        tokens = self.tokens
        if tokens.ahead != "." or name not in functions.LIBRARIES or name in self._scope:
            return name
        start = tokens.index - 1
        while tokens.accept("."):
            if not re.fullmatch(NAME, tokens.ahead):
                raise tokens.unexpected("a name")
            name = tokens.take()
        if tokens.ahead != "(" and name not in ("pi", "inf", "nan"):
            raise ProblemError(
                f"unknown name {tokens.since(start)}; a library gives functions and pi"
            )
        return name

    def _arguments(self, function: str) -> list[SX]:
        tokens, depth, masked = self.tokens, self._depth, self._masked
        arguments: list[SX] = []
        while not arguments or tokens.ahead == ",":
            tokens.take()
            start = tokens.index
            if function == "if_else" and len(arguments) == 1 and not arguments[0].is_scalar():
                self._masked = masked or arguments[0].is_constant()
            try:
                arguments.append(self.disjunction())
            except _UndefinedError:
                if function != "if_else" or not _never_taken(arguments):
                    raise
                tokens.skip_argument(start)
                self._depth = depth
                arguments.append(SX(0))
        self._masked = masked
        tokens.expect(")")
        return arguments

    def _selected(self, value: SX, start: int) -> SX:
        """Apply any `.T` and `[i, j]` that follow a value."""
        tokens = self.tokens
        while tokens.ahead in (".T", "[") and not tokens.begins_entry():
            if tokens.take() == ".T":
                self._scope.ledger.spend(value.numel())
                value = value.T
                continue
            indices = [self._index()]
            while tokens.accept(","):
                indices.append(self._index())
            tokens.expect("]")
            value = self._checked(start, matrices.part, value, indices)
            self._scope.ledger.spend(value.numel())
        return value

    def _index(self) -> int | slice:
        tokens = self.tokens
        ends: list[int | None] = []
        while not ends or (len(ends) < 3 and tokens.accept(":")):
            absent = tokens.ahead == ":" or (ends and tokens.ahead in (",", "]"))
            ends.append(None if absent else matrices.whole(self.sum()))
        return ends[0] if len(ends) == 1 and ends[0] is not None else slice(*ends)

    def _literal(self, *, is_row: bool = False) -> SX:
        """Read a flat list, a list of rows, or MATLAB's rows with blanks and semicolons."""
        tokens, start = self.tokens, self.tokens.index
        separators, is_row = tokens.separators(), is_row or tokens.is_in_rows()
        by_lines = not (separators or is_row)
        tokens.take()
        nested = tokens.ahead == "[" and ";" not in separators and not is_row
        rows: list[list[SX]] = [[]]
        while True:
            rows[-1].append(self._literal(is_row=True) if nested else self.disjunction())
            if tokens.accept(";"):
                rows.append([])
            elif not (tokens.accept(",") or tokens.ahead == "]" or tokens.begins_entry()):
                raise tokens.unexpected("an operator, ',' or ']'")
            elif by_lines and not nested and tokens.begins_line() and tokens.ahead != "]":
                rows.append([])
            if tokens.accept("]"):
                break
            if nested and tokens.ahead != "[":
                raise tokens.unexpected("another row in [ ]")
        self._scope.ledger.spend(sum(entry.numel() for row in rows for entry in row))
        if nested:
            return self._checked(start, matrices.vertcat, *rows[0])
        if separators == {","} and not is_row:
            return self._checked(start, matrices.flat_list, *rows[0])
        blocks = [self._checked(start, matrices.horzcat, *row) for row in rows if row]
        if by_lines and len({block.size2() for block in blocks}) > 1:
            raise ProblemError(
                f"in {tokens.since(start)}: the lines are rows of unequal length; to go on with a "
                "row, end its line with '...'"
            )
        return self._checked(start, matrices.vertcat, *blocks)

    def _binary(self, left: SX, token: str, right: SX, start: int) -> SX:
        return self._checked(start, _operate, left, token, right, self._scope)

    def _checked(self, start: int, operation: Callable[..., SX], *operands: Any) -> SX:
        """Do an operation, and quote the text from token `start` on if it fails."""
        try:
            value = operation(*operands)
        except ZeroDivisionError:
            raise _UndefinedError(f"{self.tokens.since(start)} divides by zero") from None
        except ProblemError as error:
            kind = _UndefinedError if isinstance(error, SingularError) else ProblemError
            raise kind(f"in {self.tokens.since(start)}: {error.cause}") from None
        if not (self._masked or _is_finite(value)):
            raise _UndefinedError(f"{self.tokens.since(start)} is not a finite number")
        return value


def _operate(left: SX, token: str, right: SX, scope: Scope) -> SX:
    if token == "@":
        return matrices.product(left, right, scope.ledger)
    if token == "%":
        return functions.call("mod", [left, right], scope, "")
    matrices.refuse_ambiguous(token, left, right)
    each = functions.POWER_OPERATIONS if token in ("^", "**") else 1
    scope.ledger.spend(each * matrices.common_size([left, right]))
    if token == "/" and right.is_zero():
        raise ZeroDivisionError
    value = _ENTRY_WISE[token](left, right)
    is_whole = right.is_scalar() and right.is_integer()
    return roots.guarded(value, scope.ledger) if token in ("^", "**") and not is_whole else value


def _is_finite(value: SX) -> bool:
    """Tell whether every entry that is a constant is finite."""
    if value.is_scalar():
        return not value.is_constant() or math.isfinite(float(value))
    try:
        return bool(value.is_regular())
    except RuntimeError:  # raised only once all constant entries have passed
        return True


def _never_taken(before: list[SX]) -> bool:
    """Tell whether the argument of if_else that follows `before` is ruled out by a constant."""
    if len(before) not in (1, 2) or not before[0].is_constant():
        return False
    return all(bool(each) == (len(before) == 2) for each in casadi.DM(before[0]).elements())


def _number(text: str) -> SX:
    if not math.isfinite(value := float(text)):
        raise ProblemError(f"{quoted(text)} is not a finite number")
    return SX(value)


def _look_up(name: str, scope: Scope) -> SX:
    if name in scope:
        return scope[name]
    if name.lower() in ("nan", "inf", "infinity"):
        way = (
            "" if name.lower() == "nan" else "; it may stand only as a limit of a state or an input"
        )
        raise ProblemError(f"{name} is not a finite number{way}")
    if name in scope.tables:
        raise ProblemError(f"{quoted(name)} is a table; call it, as in {name}(x)")
    if name in ("t", "time"):
        way = "for the time, write k * period" if scope.is_signal else advice.TIME
        raise ProblemError(f"unknown name {quoted(name)}; {way}")
    if name == "dt":
        raise ProblemError("unknown name 'dt'; the length of a step is 'period'")
    if name in functions.FUNCTIONS:
        raise ProblemError(f"{quoted(name)} is a function; call it, as in {name}(x)")
    if (vector := name.rstrip("0123456789").removesuffix("_")) in scope.vectors and vector in scope:
        entries = f"{vector}[0] to {vector}[{len(scope.vectors[vector]) - 1}]"
        raise ProblemError(f"unknown name {quoted(name)}; the entries are {entries}")
    way = advice.on_token(name) or suggestion(name, scope)
    raise ProblemError(f"unknown name {quoted(name)}; {way}")


def array(source: Any, scope: Scope, *, condition: bool = False) -> SX:
    """Return the value, of any shape, of text, a number or a CasADi expression.

    With `condition`, it may be a comparison without brackets.
    """
    if isinstance(source, SX | casadi.MX):
        return rebound(source, scope)
    text = str(source)
    if len(text) < 30 and SIGNED_NUMBER.fullmatch(text):
        return _number(text)
    if text.lower().lstrip("+-") in (".nan", ".inf"):
        raise ProblemError(f"{text} is not a finite number")
    parser = _Parser(text, scope)
    value = parser.disjunction() if condition else parser.sum()
    parser.tokens.expect("")
    if not value.is_scalar():
        scope.ledger.spend(value.numel())  # whoever asked for it will go through its entries
    return value


def expression(source: Any, scope: Mapping[str, SX]) -> SX:
    """Return the scalar that text, a number or a CasADi expression stands for in `scope`."""
    value = array(source, scope if isinstance(scope, Scope) else Scope(scope))
    if not value.is_scalar():
        raise ProblemError(f"expected a scalar, not {matrices.shape_text(value)}")
    return value


def inequalities(source: Any, scope: Mapping[str, SX]) -> list[SX]:
    """Return a vector g, meaning g <= 0, for each inequality of a chain or joined by `and`."""
    if isinstance(source, SX | casadi.MX):
        return _relations(rebound(source, scope))
    parser = _Parser(str(source), scope if isinstance(scope, Scope) else Scope(scope))
    parts = parser.inequality()
    while parser.tokens.ahead in _AND:
        parser.tokens.take()
        parts += parser.inequality()
    parser.tokens.expect("")
    return parts


def _refuse_comparison(side: SX) -> None:
    """Refuse (a <= x) <= b, which limits a 0 or a 1 and not x. Opti's `bounded` gives that."""
    for entry in casadi.vertsplit(casadi.vec(side))[: limits.CONSTRAINT_ROWS]:
        if entry.op() in (casadi.OP_LE, casadi.OP_LT):
            raise ProblemError(
                "one side is itself a comparison, which is 0 or 1; for a <= x <= b, give "
                "a <= x and x <= b as two constraints"
            )


def _relations(relation: SX) -> list[SX]:
    rows, waiting = [], casadi.vertsplit(casadi.vec(relation))[::-1]
    for _ in range(2 * limits.CONSTRAINT_ROWS):
        entry = waiting.pop()
        if entry.is_constant():
            rows.append(SX(1 - 2 * bool(float(entry))))
        elif entry.op() == casadi.OP_AND:
            waiting += [entry.dep(1), entry.dep(0)]
        elif entry.op() in (casadi.OP_LE, casadi.OP_LT):
            _refuse_comparison(casadi.vertcat(entry.dep(0), entry.dep(1)))
            rows.append(entry.dep(0) - entry.dep(1))
        else:
            way = {casadi.OP_EQ: advice.EQUATION, casadi.OP_OR: advice.EITHER}.get(entry.op())
            raise ProblemError(f"expected an inequality; {way or 'write one as in x + y <= 1'}")
        if not waiting:
            return [casadi.vertcat(*rows)]
    raise ProblemError(f"has more rows than the limit of {limits.CONSTRAINT_ROWS}")
