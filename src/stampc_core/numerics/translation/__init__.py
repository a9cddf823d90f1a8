"""Runs NumPy functions as C, since on small arrays each NumPy call costs more than its arithmetic.

A function marked `translated` stays ordinary Python, and runs as such where there is no compiler.
Elsewhere it is translated with all that it calls, and built through the cache. Both do the same
IEEE operations, but may add up a sum in another order.

What can be translated is in `docs/architecture.md`. Anything else raises `TranslationError`.
"""

from __future__ import annotations

import atexit
import contextlib
import ctypes
import functools
import inspect
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from stampc_core.events import Progress
from stampc_core.numerics.compiler import Build, warn_of_interpreter
from stampc_core.numerics.translation.program import HAND_WRITTEN, CProgram

_Function = TypeVar("_Function", bound=Callable[..., Any])
_NOTICE = "Compiling the solver (once for each machine)"

_lock = threading.RLock()
_running = contextlib.ExitStack()
atexit.register(_running.close)


class _EntryPoint:
    """A marked function, and what runs in its place."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.package = function, function.__module__.partition(".")[0]
        self.run: Callable[..., Any] = self._run_first
        self.load: Callable[[], Callable[..., Any]] | None = None

    def _run_first(self, *arguments: Any) -> Any:
        with _lock:
            if self.load is None:
                _start(self.package, None)
            assert self.load is not None
            self.run = self.load()
        return self.run(*arguments)


entries: list[_EntryPoint] = []


def translated(function: _Function) -> _Function:
    """Mark a function that Python calls, to run as C. Its annotations give each array's rank."""
    entry, signature = _EntryPoint(function), inspect.signature(function)
    entries.append(entry)
    count = len(signature.parameters)

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != count:
            bound = signature.bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        return entry.run(*arguments)

    return cast(_Function, call)


def hand_written(function: _Function) -> _Function:
    """Mark a function for which translated code calls the kernel of the same name in `dense.c`."""
    HAND_WRITTEN.add(function)
    return function


def prepare(progress: Progress | None = None) -> None:
    """Begin to build the marked functions, if need be. The first call of one waits for that."""
    with _lock:
        _start(__name__.partition(".")[0], progress)


def _start(package: str, progress: Progress | None) -> None:
    """Put a package's functions that are in no library yet into a new one."""
    batch = [each for each in entries if each.load is None and each.package == package]
    batch.sort(key=lambda each: (each.function.__module__, each.function.__qualname__))
    if not batch:
        return
    running, build = _running.enter_context(contextlib.ExitStack()), None
    try:
        if sys.implementation.name != "cpython" or ctypes.sizeof(ctypes.c_long) != 8:
            raise OSError("the solver is compiled only for CPython where a C long has 64 bits")
        program = CProgram([each.function for each in batch])
        units = program.units()
        build = Build(str(units), lambda: units, _NOTICE, progress, running)
    except OSError as error:
        warn_of_interpreter(str(error))

    @functools.cache
    def library() -> ctypes.PyDLL | None:
        with running:
            return build.load(functools.partial(_open, program.objects)) if build else None

    def load(place: int) -> Any:
        return loaded.function(place) if (loaded := library()) else batch[place].function

    for place, each in enumerate(batch):
        each.load = functools.partial(load, place)


def _open(objects: list[Any], path: Path) -> ctypes.PyDLL:
    library = ctypes.PyDLL(str(path))
    library.refer.argtypes, library.refer.restype = (ctypes.c_long, ctypes.py_object), None
    library.function.argtypes, library.function.restype = (ctypes.py_object,), ctypes.py_object
    for place, each in enumerate(objects):
        library.refer(place, each)
    return library
