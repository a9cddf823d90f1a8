"""The C of one library: its entries, all that they call, and the runtime."""

from __future__ import annotations

import importlib
import inspect
import re
import sys
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stampc_core.arrays import frozen
from stampc_core.numerics.compiler import Unit
from stampc_core.numerics.translation import boundary
from stampc_core.numerics.translation.body import OPERANDS, Body
from stampc_core.numerics.translation.statements import Translation
from stampc_core.numerics.translation.values import (
    CValue,
    Group,
    TranslationError,
    annotated,
    has_arrays,
    kind_of,
    leaves,
)

HAND_WRITTEN: set[Callable[..., Any]] = set()
"""The functions for which `dense.c` has a kernel of the same name."""


class CProgram:
    """Translates some functions, whose annotations give the kinds of their arguments.

    Attributes:
        objects: What the code refers to in Python. The library must be given these.
    """

    def __init__(self, entries: Sequence[Callable[..., Any]]) -> None:
        # `bridge.c` counts on the order of these.
        self.objects: list[Any] = [None, np.ndarray, *map(np.dtype, (float, int, bool)), frozen]
        self.objects.append(_numpy_api())
        self._places = {id(each): place for place, each in enumerate(self.objects)}
        self._slots: dict[tuple[type, str], int] = {}
        self._loops: dict[tuple[str, bool], str] = {}
        self._translated: dict[Hashable, tuple[str, CValue]] = {}
        self._texts: list[str] = []
        for place, function in enumerate(entries):
            self._entry(function, f"entry{place}")
        names = ", ".join(f"entry{place}" for place in range(len(entries)))
        self._texts.append(f"Entry *const entries[] = {{{names}}};")
        self._texts.append(f"Object *objects[{len(self.objects)}];\n")

    def units(self) -> list[Unit]:
        """Return the source. The functions are little but calls, and gain least by optimising."""
        sizes = {"OPERANDS": OPERANDS, "ATTRIBUTES": len(self._slots) + 1}
        sizes["HEADER"] = object.__basicsize__
        header = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
        header += _source("runtime.h")
        declared = "".join(f"HIDDEN Loop {name};\n" for name in self._loops.values())
        loops = "".join(_loop_text(name, *key) for key, name in self._loops.items())
        return [
            Unit(header + declared + "".join(self._texts), "-O0"),
            Unit(header + declared + loops, "-O1"),
            Unit(header + "".join(map(_source, ("bridge.c", "arrays.c", "dense.c"))), "-O2"),
        ]

    def loop(self, formula: str, is_along_rows: bool) -> str:
        """See `Shared`."""
        if formula == "a1":
            return "copy"
        return self._loops.setdefault((formula, is_along_rows), f"loop{len(self._loops)}")

    def refer(self, value: object) -> int:
        """See `Shared`."""
        value = sys.intern(value) if isinstance(value, str) else value
        if id(value) not in self._places:
            self._places[id(value)] = len(self.objects)
            self.objects.append(value)
        return self._places[id(value)]

    def slot(self, cls: type, name: str) -> int:
        """See `Shared`."""
        return self._slots.setdefault((cls, name), len(self._slots))

    def call(self, body: Body, function: Callable[..., Any], arguments: Sequence[CValue]) -> CValue:
        """See `Shared`."""
        kinds = tuple(map(kind_of, arguments))
        if function in HAND_WRITTEN:
            if [*kinds] != _argument_kinds(function):
                raise TranslationError(f"{function.__name__} takes arrays of other ranks")
            result = body.variable(annotated(function.__annotations__["return"], __name__))
            addresses = ", ".join(map(body.address, [*leaves(result), *arguments]))
            body.write(f"{function.__name__}(c, {addresses});")
            return result
        if (function, kinds) not in self._translated:
            translation = Translation(self, function, kinds)
            name = f"py_{function.__name__}_{len(self._texts)}"
            self._texts.append(translation.text(name))
            self._translated[function, kinds] = name, translation.result
        name, kind = self._translated[function, kinds]
        result, parts = body.variable(kind), leaves(Group(tuple(arguments)))
        codes = [body.address(each) if has_arrays(each) else each.code for each in parts]
        codes += [f"&{each.code}" for each in leaves(result)]
        body.write(f"{name}({', '.join(['c', *codes])});")
        return result

    def _entry(self, function: Callable[..., Any], name: str) -> None:
        body = Body(self)
        body.write(f'c->line = "{function.__qualname__}";')
        given = boundary.from_python(body, "arguments", Group((*_argument_kinds(function),)))
        assert isinstance(given, Group)
        result = boundary.to_python(body, self.call(body, function, given.items))
        body.write(f"return {result};")
        self._texts.append(body.text(f"Object *{name}(Call *c, Object *arguments)"))


def _argument_kinds(function: Callable[..., Any]) -> list[CValue]:
    module, hints = function.__module__, function.__annotations__
    # A method's `self` has no annotation.
    owner = function.__qualname__.rpartition(".")[0]
    names = inspect.signature(function).parameters
    return [annotated(hints.get(name, owner), module) for name in names]


def _numpy_api() -> object:
    """Return the table of C functions that NumPy gives to extension modules."""
    core = "core" if np.__version__.startswith("1.") else "_core"
    return importlib.import_module(f"numpy.{core}._multiarray_umath")._ARRAY_API


def _source(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _loop_text(name: str, formula: str, is_along_rows: bool) -> str:
    """Return a loop over a `Grid`. Along a row, a reduction keeps its result in a register."""
    arrays = sorted({"0", *re.findall(r"\ba(\d+)", formula)})
    lines = [f"void {name}(const Grid *g) {{", "long columns = g->columns;"]
    lines += [
        f"double k{i} = g->numbers[{i}];" for i in sorted({*re.findall(r"\bk(\d+)", formula)})
    ]
    lines += [f"long across{i} = g->across[{i}];" for i in arrays]
    lines.append("for (long i = 0; i < g->rows; i++) {")
    lines += [f"double *p{i} = g->at[{i}] + i * g->down[{i}];" for i in arrays]
    step = ", ".join(f"p{i} += across{i}" for i in arrays[is_along_rows:]) or "0"
    statement = re.sub(r"\ba(\d+)", r"(*p\1)", f"a0 = {formula};")
    loop = f"for (long j = columns; j--; {step}) {statement}"
    if is_along_rows:
        loop = f"double result = *p0; {loop.replace('(*p0)', 'result')} *p0 = result;"
    return "\n".join([*lines, loop, "}}\n"])
