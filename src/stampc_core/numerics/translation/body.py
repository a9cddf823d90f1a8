"""The C of one function, as it is written line by line."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar, cast

from stampc_core.numerics.translation.values import (
    CTerm,
    CValue,
    Group,
    Handle,
    Known,
    TranslationError,
    c_type,
    constant,
    kind_of,
    leaves,
    term,
)

OPERANDS = 12  # the most arrays in one loop
_VIEW, _NUMBER = re.compile(r"\bv\d+\b"), re.compile(r"\bn\d+\b")
_Kind = TypeVar("_Kind", bound=CValue)


class Shared(Protocol):
    """What the functions of one library have in common."""

    def loop(self, formula: str, is_along_rows: bool) -> str:
        """Name the loop that sets `a0` to a formula of `a0`, `a1`, ... and the numbers `k0`, ..."""

    def refer(self, value: object) -> int:
        """Return the place of a Python object among `objects`."""

    def slot(self, cls: type, name: str) -> int:
        """Return where a call keeps an attribute that it has fetched."""

    def call(self, body: Body, function: Callable[..., Any], arguments: Sequence[CValue]) -> CValue:
        """Call a Python function, which is translated for these kinds of argument."""


class Body:
    """Variables and statements."""

    def __init__(self, shared: Shared) -> None:
        self.shared = shared
        self.lines: list[str] = []
        self._variables: list[str] = []

    def text(self, signature: str) -> str:
        """Return the whole function."""
        return "\n".join([f"static {signature} {{", *self._variables, *self.lines, "}\n"])

    def write(self, line: str) -> None:
        """Add a statement."""
        self.lines.append(line)

    def variable(self, kind: _Kind) -> _Kind:
        """Declare a variable for each part of a kind."""
        if isinstance(kind, Group):
            return cast(_Kind, Group(tuple(map(self.variable, kind.items)), kind.cls))
        if not isinstance(kind, CTerm | Handle):
            return kind
        prefix = "h" if isinstance(kind, Handle) else "v" if kind.rank else "n"
        name = f"{prefix}{len(self._variables)}"
        self._variables.append(f"{c_type(kind)}{name};")
        return cast(_Kind, replace(kind, code=name))

    def computed(self, code: str, element: type) -> CTerm:
        """Evaluate a number now."""
        result = self.variable(CTerm("", element))
        self.write(f"{result.code} = {code};")
        return result

    def made(self, statement: str, element: type, rank: int) -> CTerm:
        """Return the array that a statement makes, in which `@` stands for its address."""
        result = self.variable(CTerm("", element, rank))
        self.write(statement.replace("@", f"&{result.code}") + ";")
        return result

    def array(self, value: CValue) -> CTerm:
        """Return an array that is in memory. A number counts as an array of one entry."""
        if isinstance(value, Group):
            items = [term(item) for item in value.items]
            element = widest(items)
            result = self.made(f"allocate(c, @, 1, 1, {len(items)})", element, 1)
            for place, item in enumerate(items):
                self.write(f"{result.code}.at[{place}] = {self.number(item)};")
            return result
        if not (value := term(value)).rank:
            return self.made(f"filled(c, @, 1, 1, 1, {value.code})", value.element, 1)
        return value if value.is_view else self.copied(value)

    def address(self, value: CValue) -> str:
        """Return the address of an array's view."""
        return f"&{self.array(value).code}"

    def addresses(self, values: Sequence[CValue]) -> str:
        """Return a C array of them."""
        return f"(View *[]){{{', '.join(map(self.address, values))}}}"

    def number(self, value: CValue) -> str:
        """Return the code of a value that has to be a number."""
        if term(value).rank:
            raise TranslationError("a number is needed here, and not an array")
        return term(value).code

    def integer(self, value: CValue) -> str:
        """Return the code of a value that has to be an integer."""
        if term(value).element is float:
            raise TranslationError("an integer is needed here")
        return self.number(value)

    def copied(self, value: CTerm) -> CTerm:
        """Evaluate an array into new memory."""
        result = self.variable(value)
        self.write(f"evaluate(c, {self._loop(result, value.code)});")
        return result

    def store(self, into: CTerm, value: CValue) -> None:
        """Set every entry of a view."""
        value = self.operand(value)
        if value.rank > into.rank:
            raise TranslationError("an array does not fit its place")
        self.write(f"store(c, {self._loop(into, cast_to(into.element, value))});")

    def fold(self, formula: str, value: CTerm, axes: range, first: str, element: type) -> CTerm:
        """Combine the entries along some of a view's three axes, one by one, with `first`."""
        result = self.variable(CTerm("", element, value.rank))
        loop = self._loop(result, formula.format(result.code, value.code), 2 in axes)
        self.write(f"fold(c, {loop}, {sum(1 << axis for axis in axes)}, {first});")
        if len(axes) == value.rank:
            return self.computed(f"*{result.code}.at", element)
        return self.made(f"pick(c, @, &{result.code}, {axes[0]}, 0)", element, value.rank - 1)

    def operand(self, value: CValue) -> CTerm:
        """Return a value in the form that an array's formula takes."""
        value = self.array(value) if isinstance(value, Group) else term(value)
        if not value.rank:
            is_named = _NUMBER.fullmatch(value.code)
            return value if is_named else self.computed(value.code, value.element)
        return self.copied(value) if len(_VIEW.findall(value.code)) > OPERANDS // 3 else value

    def elementwise(self, formula: str, values: Sequence[CValue], element: type) -> CTerm:
        """Apply a formula to numbers, or to each entry of arrays."""
        terms = [self.array(each) if isinstance(each, Group) else term(each) for each in values]
        if rank := max(each.rank for each in terms):
            terms = [self.operand(each) for each in terms]
            while sum(len(_VIEW.findall(each.code)) for each in terms) >= OPERANDS:
                longest = max(terms, key=lambda each: len(each.code))
                terms[terms.index(longest)] = self.copied(longest)
        code = f"({formula.format(*(each.code for each in terms))})"
        return CTerm(code if rank or element is float else f"((long){code})", element, rank)

    def settled(self, value: CValue) -> CValue:
        """Evaluate a value into variables that nothing else changes."""
        if constant(value) is not None:
            return value
        result = self.variable(kind_of(value))
        self.assign(result, value)
        return result

    def assign(self, variable: CValue, value: CValue) -> None:
        """Give a variable a value of its own kind. An integer may stand for a float."""
        if not fits(value, variable):
            raise TranslationError(f"{kind_of(value)} cannot stand for {kind_of(variable)}")
        for target, source in zip(leaves(variable), leaves(value), strict=True):
            is_array = isinstance(source, CTerm) and source.rank
            self.write(f"{target.code} = {(self.array(source) if is_array else source).code};")

    def _loop(self, result: CTerm, formula: str, is_along_rows: bool = False) -> str:
        views = [*dict.fromkeys([result.code, *_VIEW.findall(formula)])]
        numbers = [*dict.fromkeys(_NUMBER.findall(formula))]
        formula = _VIEW.sub(lambda found: f"a{views.index(found[0])}", formula)
        formula = _NUMBER.sub(lambda found: f"k{numbers.index(found[0])}", formula)
        addresses = ", ".join(f"&{name}" for name in views)
        given = f"(double[]){{{', '.join(numbers)}}}" if numbers else "0"
        loop = self.shared.loop(formula, is_along_rows)
        return f"{loop}, {len(views)}, (View *[]){{{addresses}}}, {given}"


def widest(values: Sequence[CValue]) -> type:
    """Return the type of number that holds all of these."""
    elements = {leaf.element for each in values for leaf in map(term, leaves(each))}
    return float if float in elements else int if int in elements else bool


def cast_to(element: type, value: CTerm) -> str:
    """Return the code of a value, as NumPy would store it in an array of some type."""
    if element is float or element is value.element or value.element is bool:
        return value.code
    return f"({value.code} != 0)" if element is bool else f"trunc({value.code})"


def fits(value: CValue, variable: CValue) -> bool:
    """Say whether a variable can hold a value."""
    if isinstance(value, Group) and isinstance(variable, Group):
        is_alike = value.cls is variable.cls and len(value.items) == len(variable.items)
        return is_alike and all(map(fits, value.items, variable.items))
    if isinstance(value, Known) or kind_of(value) == kind_of(variable):
        return kind_of(value) == kind_of(variable)
    return kind_of(value) == CTerm("", int) and kind_of(variable) == CTerm("", float)
