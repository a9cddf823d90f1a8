"""Building C into a shared library, once for each source, compiler and processor."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from stampc_core.events import Progress
from stampc_core.numerics.cache import cache_dir, read_entry, write_entry

_log = logging.getLogger(__name__)
_Loaded = TypeVar("_Loaded")

# The proofs count on IEEE rounding and on NaN, so arithmetic must not be reordered or fused.
# These flags follow those in CC, and so override them.
_FLAGS = (
    *("-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off"),
    *("-fno-math-errno", "-fPIC"),
    "-fno-sanitize=all",  # loading a sanitised library can end the process
    *(("-march=native",) if platform.machine() == "x86_64" else ()),
)

# On macOS, a library may call the Python that loads it only with these.
_LINK = ("-undefined", "dynamic_lookup") if platform.system() == "Darwin" else ()

# The check catches flags that ours do not override, such as those of a wrapper script.
# fmin and fmax are written inline because interval arithmetic consists of little else.
_PRELUDE = """\
#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || (defined(__GCC_IEC_559) && !__GCC_IEC_559)
#error "the compiler's flags give up IEEE arithmetic, which the proofs need"
#endif
#if __FLT_EVAL_METHOD__ == 2 || defined(casadi_real) || defined(casadi_int)
#error "the compiler's flags change the precision, which the proofs count on"
#endif
#include <math.h>
#define fmin(x, y) ((x) < (y) || (y) != (y) ? (x) : (y))
#define fmax(x, y) ((x) > (y) || (y) != (y) ? (x) : (y))
"""


@dataclass(frozen=True)
class Unit:
    """C source, and the flag that optimises it."""

    source: str
    optimisation: str


class Build:
    """A library that is in the cache, or that compilers are building meanwhile.

    Args:
        identity: All that the units depend on.
        units: Gives the source, which is asked for only if it has to be compiled.
        notice: What `progress` is told then.
        running: Closing it ends the compilers and removes their files.
    """

    def __init__(
        self,
        identity: str,
        units: Callable[[], Sequence[Unit]],
        notice: str,
        progress: Progress | None,
        running: contextlib.ExitStack,
    ) -> None:
        self._chosen = chosen = os.environ.get("CC", "")
        announce = functools.partial(progress or str, notice)
        self._request = functools.partial(_library, identity, units, chosen, announce, running)
        self._wait: Callable[[], Path] | None = None
        try:
            self._wait = self._request()
        except OSError as error:
            self._give_up(error)

    def load(self, loader: Callable[[Path], _Loaded]) -> _Loaded | None:
        """Wait for the library and load it. If either raises OSError, warn and return None."""
        if self._wait is None:
            return None
        try:
            library = self._wait()
            try:
                return loader(library)
            except OSError:
                if library.exists():
                    raise
                return loader(self._request()())  # the cache has dropped it since it was found
        except OSError as error:
            self._give_up(error)
            return None

    def _give_up(self, error: OSError) -> None:
        warn_of_interpreter(f"{error} (CC is {self._chosen!r})" if self._chosen else str(error))


def _library(
    identity: str,
    units: Callable[[], Sequence[Unit]],
    chosen: str,
    announce: Callable[[], object],
    running: contextlib.ExitStack,
) -> Callable[[], Path]:
    """Find the library in the cache or start to build it, and return what waits for it.

    A file's name has three digests: of what was asked for, of the compiler, and of its content.
    """
    request = _digest("\n".join([_processor(), chosen, *_FLAGS, _PRELUDE, identity]))
    try:
        command = _compiler(chosen)
    except OSError:
        if library := _cached(f"{request}-*"):  # the compiler has been removed since
            return lambda: library
        raise
    key = f"{request}-{_digest(_identity(command))}"
    if cached := _cached(key):
        return lambda: cached
    announce()
    return _build(key, command, units(), running)


def _digest(content: str | bytes) -> str:
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:32]


@functools.cache
def _processor() -> str:
    """Name the processor and its instructions, since one home folder may serve several machines."""
    model = [platform.processor()] if platform.system() != "Linux" else []
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        first = itertools.takewhile(str.strip, lines)
        model = [line for line in first if line.startswith(("model name", "flags", "CPU part"))]
    return " ".join([platform.system(), platform.machine(), *model])


def _compiler(chosen: str) -> list[str]:
    try:
        words = shlex.split(chosen, posix=os.name == "posix")
    except ValueError as error:
        raise OSError(f"CC cannot be read: {error}") from None
    for command in [words] if words else [["cc"], ["gcc"], ["clang"]]:
        if program := shutil.which(command[0]):
            return [os.path.abspath(program), *command[1:]]  # it is run in another folder
    raise OSError(f"the C compiler {words[0]!r} was not found" if words else "no C compiler found")


def _identity(command: Sequence[str]) -> str:
    """Describe each program in the command, as in `ccache gcc`, by its file, size and date."""
    files = [Path(found).resolve() for word in command if (found := shutil.which(word))]
    return str([(str(file), file.stat().st_size, int(file.stat().st_mtime)) for file in files])


def _cached(pattern: str) -> Path | None:
    """Find a library whose content matches the checksum in its name."""
    for path in cache_dir().glob(f"{pattern}-*.so"):
        if path.stem.endswith(_digest(read_entry(path))):
            return path
    return None


def _build(
    key: str, command: Sequence[str], units: Sequence[Unit], running: contextlib.ExitStack
) -> Callable[[], Path]:
    """Start a compiler for each unit."""
    folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="stampc-")))
    main, *others = units
    objects = [f"unit{index}.o" for index in range(len(others))]

    def start(*arguments: str) -> subprocess.Popen[str]:
        process = subprocess.Popen(
            [*command, *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,  # or a program that is no compiler may wait for ever
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            errors="replace",
        )
        running.enter_context(process)
        running.callback(process.kill)
        return process

    def compile_unit(unit: Unit, name: str, *output: str) -> subprocess.Popen[str]:
        (folder / name).write_text(_PRELUDE + unit.source, encoding="utf-8")
        return start(unit.optimisation, *_FLAGS, name, *output)

    link = ("-shared", "-o", "model.so", "-lm", *_LINK)
    processes = [compile_unit(main, "model.c", *(["-c"] if others else link))]
    processes += [compile_unit(unit, f"unit{i}.c", "-c") for i, unit in enumerate(others)]

    def finish() -> Path:
        for process in processes:
            _wait(process, command[0])
        if others:
            _wait(start(main.optimisation, *_FLAGS, "model.o", *objects, *link), command[0])
        if not (folder / "model.so").is_file():
            raise OSError(f"{command[0]} wrote no library")
        content = (folder / "model.so").read_bytes()
        path = cache_dir() / f"{key}-{_digest(content)}.so"
        write_entry(path, content)
        return path

    return finish


def _wait(process: subprocess.Popen[str], program: str) -> None:
    lines = process.communicate()[1].strip().splitlines() or [""]
    if process.returncode:
        cause = next((line for line in lines if "error" in line), lines[-1])
        raise OSError(f"{program} exited with {process.returncode} {cause}")


@functools.cache
def warn_of_interpreter(reason: str) -> None:
    """Say, once for each reason, that something runs without compiled code."""
    _log.warning("Using the interpreter, which is slower: %s", reason)
