"""CasADi functions as generated C, compiled once and cached."""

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
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import casadi

from stampc_core.events import Progress
from stampc_core.numerics.cache import cache_dir, read_entry, write_entry
from stampc_core.numerics.units import Unit, units

_log = logging.getLogger(__name__)

# A larger group would compile for over half a minute, to run 2 to 4 times faster than interpreted.
MOST_OPERATIONS = 250_000  # scalar ones, in all of a group's functions
_MOST_NODES = 10_000  # in its graphs of matrices

# The proofs count on IEEE rounding and on NaN, so arithmetic must not be reordered or fused.
# These flags follow those in CC, and so override them.
_FLAGS = (
    *("-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off"),
    *("-fno-math-errno", "-fPIC"),
    "-fno-sanitize=all",  # loading a sanitised library can end the process
    *(("-march=native",) if platform.machine() == "x86_64" else ()),
)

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


def compiled(
    functions: Sequence[casadi.Function], progress: Progress | None = None
) -> list[casadi.Function]:
    """Return the functions as machine code, or as they are if they are huge or do not compile."""
    return compiled_together([functions], progress)[0]


def compiled_together(
    groups: Sequence[Sequence[casadi.Function]], progress: Progress | None = None
) -> list[list[casadi.Function]]:
    """Compile each group as `compiled` does, into a library of its own, all at the same time."""
    chosen = os.environ.get("CC", "")
    results, waiting = [list(functions) for functions in groups], {}
    with contextlib.ExitStack() as builds:
        for index, functions in enumerate(groups):
            if _is_huge(functions) and os.environ.get("STAMPC_COMPILE") != "always":
                if progress:
                    progress("Interpreting a very large graph; STAMPC_COMPILE=always compiles it")
                continue
            generator = casadi.CodeGenerator("model.c")
            for function in functions:
                generator.add(function)
            request = functools.partial(_library, generator.dump(), chosen, progress, builds)
            with _or_interpreted(chosen):
                waiting[index] = request(), request
        for index, (wait, request) in waiting.items():
            with _or_interpreted(chosen):
                library = wait()
                try:
                    results[index] = _load(groups[index], library)
                except OSError:
                    if library.exists():
                        raise
                    # The cache has dropped it since it was found.
                    results[index] = _load(groups[index], request()())
    return results


def _is_huge(functions: Sequence[casadi.Function]) -> bool:
    called = {hash(f): f for each in functions for f in (each, *each.find_functions())}.values()
    scalar, matrix = (
        [function.n_instructions() for function in called if function.is_a(kind)]
        for kind in ("SXFunction", "MXFunction")
    )
    return sum(scalar) > MOST_OPERATIONS or sum(matrix) > _MOST_NODES


@contextlib.contextmanager
def _or_interpreted(chosen: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        _warn_once(f"{error} (CC is {chosen!r})" if chosen else str(error))


def _load(functions: Sequence[casadi.Function], library: Path) -> list[casadi.Function]:
    try:
        return [casadi.external(function.name(), str(library)) for function in functions]
    except RuntimeError as error:
        # CasADi lists every place where it looked. The cause is at the library's own path.
        lines = str(error).strip().splitlines()
        cause = next((line for line in lines if f"code: {library}" in line), lines[-1])
        cause = cause.rpartition(f"{library}: ")[2].strip()
        raise OSError(f"the compiled code cannot be loaded: {cause}") from error


def _library(
    source: str, chosen: str, progress: Progress | None, builds: contextlib.ExitStack
) -> Callable[[], Path]:
    """Find the library in the cache or start to build it, and return what waits for it.

    A file's name has three digests: of what was asked for, of the compiler, and of its content.
    """
    request = _digest(
        "\n".join([casadi.__version__, _processor(), chosen, *_FLAGS, _PRELUDE, source])
    )
    try:
        command = _compiler(chosen)
    except OSError:
        if library := _cached(f"{request}-*"):  # the compiler has been removed since
            return lambda: library
        raise
    key = f"{request}-{_digest(_identity(command))}"
    if cached := _cached(key):
        return lambda: cached
    if progress:
        progress(f"Compiling {len(source) // 1000} kB of generated C (once for each model)")
    return _build(key, command, source, builds)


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
    key: str, command: Sequence[str], source: str, builds: contextlib.ExitStack
) -> Callable[[], Path]:
    """Start a compiler for each unit. Closing `builds` ends them and removes their files."""
    folder = Path(builds.enter_context(tempfile.TemporaryDirectory(prefix="stampc-")))
    main, *others = units(source)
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
        builds.enter_context(process)
        builds.callback(process.kill)
        return process

    def compile_unit(unit: Unit, name: str, *output: str) -> subprocess.Popen[str]:
        (folder / name).write_text(_PRELUDE + unit.source, encoding="utf-8")
        return start(unit.optimisation, *_FLAGS, name, *output)

    link = ("-shared", "-o", "model.so", "-lm")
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
def _warn_once(reason: str) -> None:
    _log.warning("Using CasADi's interpreter, which is slower: %s", reason)
