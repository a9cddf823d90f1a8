"""What the translator knows of a Python value. Its kind is the same with no C code in it."""

from __future__ import annotations

import functools
import math
import re
import sys
import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from stampc_core import arrays


class TranslationError(Exception):
    """A function uses more of Python or NumPy than can be translated."""


@dataclass(frozen=True)
class CTerm:
    """A number or an array, as a C expression.

    An array's expression gives one entry, from the names of views and of numbers. It is evaluated
    only when the array is needed, so a whole formula becomes one loop.
    """

    code: str
    element: type
    rank: int = 0

    @property
    def is_view(self) -> bool:
        """Whether it is an array that exists in memory."""
        return re.fullmatch(r"v\d+", self.code) is not None


@dataclass(frozen=True)
class Handle:
    """An object that stays in Python, or None. Its attributes are read from there."""

    code: str
    cls: type


@dataclass(frozen=True)
class Group:
    """A tuple or a named tuple."""

    items: tuple[CValue, ...]
    cls: type = tuple


@dataclass(frozen=True)
class Known:
    """A module, function or other object that is the same at every call.

    Attributes:
        owner: What a method is bound to.
    """

    value: Any
    owner: CValue | None = None


CValue = CTerm | Handle | Group | Known

_ARRAYS = {
    "Vector": CTerm("", float, 1),
    "Matrix": CTerm("", float, 2),
    "Matrices": CTerm("", float, 3),
    "Marks": CTerm("", bool, 1),
    "MarkTable": CTerm("", bool, 2),
    "Places": CTerm("", int, 1),
}
# Aliases of one type are equal, so each is told apart by its name.
_STAND_INS = {name: type(name, (), {}) for name in _ARRAYS}


def kind_of(value: CValue) -> CValue:
    """Return a value without its code."""
    if isinstance(value, Group):
        return Group(tuple(map(kind_of, value.items)), value.cls)
    return value if isinstance(value, Known) else replace(value, code="")


def leaves(value: CValue) -> Iterator[CTerm | Handle]:
    """Yield the parts of a value that need a variable."""
    if isinstance(value, Group):
        for item in value.items:
            yield from leaves(item)
    elif not isinstance(value, Known):
        yield value


def has_arrays(value: CValue) -> bool:
    """Say whether any part of a value is an array."""
    return any(isinstance(leaf, CTerm) and leaf.rank for leaf in leaves(value))


def c_type(leaf: CTerm | Handle) -> str:
    """Return the type of a variable."""
    if isinstance(leaf, Handle):
        return "Object *"
    return "View " if leaf.rank else "double " if leaf.element is float else "long "


def literal(number: float) -> CTerm:
    """Return a number, to its last bit."""
    if isinstance(number, int):
        return CTerm(f"({number:d}L)", type(number))
    if math.isfinite(number):
        return CTerm(f"({float(number).hex()})", float)
    return CTerm("NAN" if math.isnan(number) else f"({'-' * (number < 0)}INFINITY)", float)


def constant(value: CValue) -> int | None:
    """Return the integer or truth that a value is at every call, if it is one."""
    found = re.fullmatch(r"\((-?\d+)L\)", value.code) if isinstance(value, CTerm) else None
    return int(found[1]) if found else None


def term(value: CValue) -> CTerm:
    """Return a value that has to be a number or an array."""
    if not isinstance(value, CTerm):
        raise TranslationError("a number or an array is needed here")
    return value


@functools.cache
def annotated(annotation: str, module: str) -> CValue:
    """Return the kind that an annotation in some module stands for."""
    return _kind(eval(annotation, vars(sys.modules[module]), _STAND_INS))


@functools.cache
def attribute_kind(cls: type, name: str) -> CValue:
    """Return the kind of a class's annotated attribute or property."""
    member = getattr(cls, name, None)
    if getter := getattr(member, "fget", None) or getattr(member, "func", None):
        return annotated(getter.__annotations__["return"], cls.__module__)
    if (annotation := cls.__annotations__.get(name)) is None:
        raise TranslationError(f"{cls.__name__}.{name} has no annotation in its class")
    return annotated(getattr(annotation, "__forward_arg__", annotation), cls.__module__)


def _kind(hint: Any) -> CValue:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint in (bool, int, float):
        return CTerm("", hint)
    if origin is tuple:
        return Group(tuple(map(_kind, arguments)))
    if origin is types.UnionType and arguments[1:] == (types.NoneType,):
        if isinstance(kind := _kind(arguments[0]), Handle) or has_arrays(kind):
            return kind
    elif hint is not arrays.Array and isinstance(hint, type):
        if hasattr(hint, "_fields"):
            return Group(tuple(attribute_kind(hint, name) for name in hint._fields), hint)
        return _ARRAYS.get(hint.__name__) or Handle("", hint)
    raise TranslationError(f"the annotation {hint} does not give a rank, or is too wide")
