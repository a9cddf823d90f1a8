"""Graphs of plain operations, written as the expressions of a problem file."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits

# A longer part becomes a definition, which also keeps the nesting within the reader's limit.
_LONGEST_PART = 200


class _Precedence(IntEnum):
    """How tightly a text holds together. Where more is needed, it gets brackets."""

    LOGIC = 0
    COMPARISON = 1
    SUM = 2
    PRODUCT = 3
    SIGN = 4
    POWER = 5
    ATOM = 6


class _Form(NamedTuple):
    """A text with `{}` for each operand, and the precedence that each operand needs."""

    template: str
    precedence: _Precedence = _Precedence.ATOM
    needs: tuple[_Precedence, ...] = ()


class _Term(NamedTuple):
    """A form, and the earlier terms that fill it."""

    form: _Form
    operands: tuple[int, ...] = ()


def _call(name: str, count: int) -> _Form:
    return _Form(f"{name}({', '.join(['{}'] * count)})", needs=(_Precedence.SUM,) * count)


_LOGIC, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = _Precedence
_UNARY = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh sign erf log1p expm1 floor ceil"
# A right operand needs more than a left one, so that the order of the roundings is kept.
_FORMS = {
    **{getattr(casadi, f"OP_{name.upper()}"): _call(name, 1) for name in _UNARY.split()},
    casadi.OP_FABS: _call("abs", 1),
    casadi.OP_FMIN: _call("min", 2),
    casadi.OP_FMAX: _call("max", 2),
    casadi.OP_ATAN2: _call("atan2", 2),
    casadi.OP_HYPOT: _call("hypot", 2),
    casadi.OP_COPYSIGN: _call("copysign", 2),
    casadi.OP_FMOD: _call("fmod", 2),
    casadi.OP_ADD: _Form("{} + {}", _SUM, (_SUM, _PRODUCT)),
    casadi.OP_SUB: _Form("{} - {}", _SUM, (_SUM, _PRODUCT)),
    casadi.OP_MUL: _Form("{} * {}", _PRODUCT, (_PRODUCT, _SIGN)),
    casadi.OP_DIV: _Form("{} / {}", _PRODUCT, (_PRODUCT, _SIGN)),
    casadi.OP_TWICE: _Form("2 * {}", _PRODUCT, (_SIGN,)),
    casadi.OP_INV: _Form("1 / {}", _PRODUCT, (_SIGN,)),
    casadi.OP_NEG: _Form("-{}", _SIGN, (_POWER,)),
    casadi.OP_SQ: _Form("{}^2", _POWER, (_ATOM,)),
    casadi.OP_POW: _Form("{}^{}", _POWER, (_ATOM, _ATOM)),
    casadi.OP_CONSTPOW: _Form("{}^{}", _POWER, (_ATOM, _ATOM)),
    casadi.OP_LT: _Form("{} < {}", _COMPARISON, (_SUM, _SUM)),
    casadi.OP_LE: _Form("{} <= {}", _COMPARISON, (_SUM, _SUM)),
    casadi.OP_AND: _Form("{} and {}", _LOGIC, (_COMPARISON, _COMPARISON)),
    casadi.OP_OR: _Form("{} or {}", _LOGIC, (_COMPARISON, _COMPARISON)),
    casadi.OP_NOT: _Form("!{}", _LOGIC, (_ATOM,)),  # a variable may be called `not`
}
_IF_ELSE = _Form("if_else({}, {}, {})", needs=(_LOGIC, _SUM, _SUM))
_MIRRORED = {
    casadi.OP_LT: _Form("{} > {}", _COMPARISON, (_SUM, _SUM)),
    casadi.OP_LE: _Form("{} >= {}", _COMPARISON, (_SUM, _SUM)),
}


class Formulas:
    """Writes several graphs together. Equal parts of them are one term.

    Args:
        spelling: Gives the text for a symbol's name.
        calls: For a symbol that stands for `table(argument)`, both of those, by the symbol's hash.
    """

    def __init__(self, spelling: Callable[[str], str], calls: Mapping[int, tuple[str, SX]]) -> None:
        self._spelling, self._calls = spelling, calls
        self._terms: list[_Term] = []
        self._numbers: set[int] = set()
        self._places: dict[_Term, int] = {}
        self._seen: dict[int, tuple[int, SX]] = {}  # a node is held, so that its hash stays its own

    def add(self, graph: SX) -> int:
        """Return the term for a scalar, or raise a ProblemError if a file cannot say it."""
        pending = [graph]
        while pending:
            node = pending.pop()
            if (identity := node.element_hash()) in self._seen:
                continue
            call = self._calls.get(identity)
            parts = [call[1]] if call else [node.dep(i) for i in range(node.n_dep())]
            if unseen := [part for part in parts if part.element_hash() not in self._seen]:
                pending += [node, *reversed(unseen)]
                continue
            operands = [self._seen[part.element_hash()][0] for part in parts]
            term = self._term(_call(call[0], 1), *operands) if call else self._of(node, operands)
            self._seen[identity] = term, node
        return self._seen[graph.element_hash()][0]

    def inline(self, term: int) -> str:
        """Return a term's text, with every part written out wherever it is used."""
        texts: dict[int, tuple[str, _Precedence]] = {}
        for place in sorted(self._uses([term])):
            texts[place] = self._text(place, texts)
            if len(texts[place][0]) > limits.EXPRESSION_LENGTH:
                raise ProblemError(
                    f"written out, it passes the limit of {limits.EXPRESSION_LENGTH} characters"
                )
        return _bracketed(texts[term], _SUM)

    def shared(
        self,
        values: Sequence[int],
        inequalities: Sequence[int],
        named: Mapping[str, int],
        new_name: Callable[[str], str],
    ) -> tuple[list[str], list[str], dict[str, str]]:
        """Return the texts of the values, of the inequalities, and of the definitions.

        Args:
            named: The definitions that the user made. Other shared or long parts are added.
            new_name: Gives an unused name, like the one suggested if that is not empty.
        """
        uses = self._uses([*values, *inequalities, *named.values()])
        names = {term: name for name, term in reversed(list(named.items()))}
        texts: dict[int, tuple[str, _Precedence]] = {}
        definitions = {}
        whole = {*values, *inequalities}
        for place in sorted(uses):
            texts[place] = text = self._text(place, texts)
            form, operands = self._terms[place]
            simple = all(not self._terms[each].operands for each in operands)
            if not operands or (simple and form is _FORMS[casadi.OP_NEG]):
                continue
            long = len(text[0]) > _LONGEST_PART and place not in whole
            if place in names or uses[place] > 1 or long:
                hint = text[0].rstrip(")").replace("(", "_") if simple else ""
                name = names.get(place) or new_name(hint)
                definitions[name], texts[place] = _bracketed(text, _SUM), (name, _ATOM)
        for name, term in named.items():
            definitions.setdefault(name, _bracketed(texts[term], _SUM))
        return (
            [_bracketed(texts[term], _SUM) for term in values],
            [self._text(term, texts)[0] for term in inequalities],
            definitions,
        )

    def _uses(self, roots: Sequence[int]) -> Counter[int]:
        """Count how often each term is needed for these."""
        uses, pending = Counter(roots), list(set(roots))
        while pending:
            for operand in self._terms[pending.pop()].operands:
                uses[operand] += 1
                if uses[operand] == 1:
                    pending.append(operand)
        return uses

    def _text(
        self, place: int, texts: Mapping[int, tuple[str, _Precedence]]
    ) -> tuple[str, _Precedence]:
        form, operands = self._terms[place]
        parts = list(map(_bracketed, (texts[each] for each in operands), form.needs))
        if form.precedence == _SUM and parts[1].startswith("-"):  # a + -b is exactly a - b
            form = _FORMS[casadi.OP_SUB if form is _FORMS[casadi.OP_ADD] else casadi.OP_ADD]
            parts[1] = parts[1][1:]
        return form.template.format(*parts), form.precedence

    def _term(self, form: _Form, *operands: int) -> int:
        term = _Term(form, operands)
        if term not in self._places:
            self._places[term] = len(self._terms)
            self._terms.append(term)
        return self._places[term]

    def _of(self, node: SX, operands: Sequence[int]) -> int:
        if node.is_constant():
            return self._number(float(node))
        if node.is_symbolic():
            return self._term(_Form(self._spelling(node.name())))
        return self._operation(node.op(), *operands)

    def _number(self, value: float) -> int:
        if not math.isfinite(value):
            raise ProblemError(f"an expression in a file cannot hold the number {value}")
        text = repr(value).removesuffix(".0")
        self._numbers.add(term := self._term(_Form(text, _SIGN if text[0] == "-" else _ATOM)))
        return term

    def _operation(self, operation: int, *operands: int) -> int:
        if operation in (casadi.OP_EQ, casadi.OP_NE):  # a file has neither
            equal = operation == casadi.OP_EQ
            side, both = (casadi.OP_LE, casadi.OP_AND) if equal else (casadi.OP_LT, casadi.OP_OR)
            sides = self._operation(side, *operands), self._operation(side, *reversed(operands))
            return self._term(_FORMS[both], *sides)
        if operation == casadi.OP_IF_ELSE_ZERO:
            return self._term(_IF_ELSE, self._truth(operands[0]), operands[1], self._number(0))
        if operation in (casadi.OP_AND, casadi.OP_OR, casadi.OP_NOT):
            return self._term(_FORMS[operation], *map(self._truth, operands))
        if operation in _MIRRORED and operands[0] in self._numbers:
            return self._term(_MIRRORED[operation], *reversed(operands))
        if operation == casadi.OP_ADD and (joined := self._both_branches(*operands)) is not None:
            return joined
        if operation not in _FORMS:
            names = [name for name in dir(casadi) if name.startswith("OP_")]
            name = next(each for each in names if getattr(casadi, each) == operation)
            raise ProblemError(f"a file has no function '{name[3:].lower()}'")
        return self._term(_FORMS[operation], *operands)

    def _truth(self, term: int) -> int:
        """Return a condition that holds where the term is not zero."""
        if self._terms[term].form.precedence <= _COMPARISON:
            return term
        return self._operation(casadi.OP_NE, term, self._number(0))

    def _both_branches(self, first: int, second: int) -> int | None:
        """Return one `if_else` for the sum of two halves that CasADi makes of it."""
        halves = [self._terms[first], self._terms[second]]
        if all(form is _IF_ELSE and parts[2] == self._number(0) for form, parts in halves):
            for (_, taken), (_, other) in (halves, reversed(halves)):
                if self._terms[other[0]] == _Term(_FORMS[casadi.OP_NOT], taken[:1]):
                    return self._term(_IF_ELSE, *taken[:2], other[1])
        return None


def _bracketed(text: tuple[str, _Precedence], needed: _Precedence) -> str:
    return text[0] if text[1] >= needed else f"({text[0]})"
