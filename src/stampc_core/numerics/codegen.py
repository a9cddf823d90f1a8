"""CasADi functions as generated C, compiled once and cached."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
from collections.abc import Sequence
from pathlib import Path

import casadi

from stampc_core.events import Progress
from stampc_core.numerics.compiler import Build
from stampc_core.numerics.units import units

# A larger group would compile for over half a minute, to run 2 to 4 times faster than interpreted.
MOST_OPERATIONS = 250_000  # scalar ones, in all of a group's functions
_MOST_NODES = 10_000  # in its graphs of matrices


def compiled(
    functions: Sequence[casadi.Function], progress: Progress | None = None
) -> list[casadi.Function]:
    """Return the functions as machine code, or as they are if they are huge or do not compile."""
    return compiled_together([functions], progress)[0]


def compiled_together(
    groups: Sequence[Sequence[casadi.Function]], progress: Progress | None = None
) -> list[list[casadi.Function]]:
    """Compile each group as `compiled` does, into a library of its own, all at the same time."""
    builds = {}
    with contextlib.ExitStack() as running:
        for index, functions in enumerate(groups):
            if _is_huge(functions) and os.environ.get("STAMPC_COMPILE") != "always":
                if progress:
                    progress("Interpreting a very large graph; STAMPC_COMPILE=always compiles it")
                continue
            generator = casadi.CodeGenerator("model.c")
            for function in functions:
                generator.add(function)
            source = generator.dump()
            notice = f"Compiling {len(source) // 1000} kB of generated C (once for each model)"
            split = functools.partial(units, source)
            builds[index] = Build(casadi.__version__ + source, split, notice, progress, running)
        return [
            (index in builds and builds[index].load(functools.partial(_load, functions)))
            or list(functions)
            for index, functions in enumerate(groups)
        ]


def _is_huge(functions: Sequence[casadi.Function]) -> bool:
    called = {hash(f): f for each in functions for f in (each, *each.find_functions())}.values()
    scalar, matrix = (
        [function.n_instructions() for function in called if function.is_a(kind)]
        for kind in ("SXFunction", "MXFunction")
    )
    return sum(scalar) > MOST_OPERATIONS or sum(matrix) > _MOST_NODES


def _load(functions: Sequence[casadi.Function], library: Path) -> list[casadi.Function]:
    """Return the compiled functions. Each gets its `address`, by which other C can call it."""
    try:
        symbols = ctypes.CDLL(str(library))
        loaded = [casadi.external(function.name(), str(library)) for function in functions]
    except (OSError, RuntimeError) as error:
        cause = str(error).strip().rpartition(f"{library}: ")[2]
        raise OSError(f"the compiled code cannot be loaded: {cause}") from error
    for function in loaded:
        function.address = ctypes.cast(symbols[function.name()], ctypes.c_void_p).value
    return loaded
