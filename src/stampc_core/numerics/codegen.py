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
from collections.abc import Sequence
from pathlib import Path

import casadi

from stampc_core.events import Progress
from stampc_core.numerics.cache import cache_dir, write_atomically

_log = logging.getLogger(__name__)

# The proofs count on IEEE rounding and on NaN, so arithmetic must not be reordered or fused.
# These flags follow those in CC, and so override them.
_FLAGS = (
    *("-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations", "-ffp-contract=off"),
    *("-fno-math-errno", "-fPIC", "-shared"),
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
    """Return the functions as machine code, or as they are if they cannot be compiled."""
    generator = casadi.CodeGenerator("model.c")
    for function in functions:
        generator.add(function)
    chosen = os.environ.get("CC", "")
    try:
        return _load(functions, _library(_PRELUDE + generator.dump(), chosen, progress))
    except OSError as error:
        _warn_once(f"{error} (CC is {chosen!r})" if chosen else str(error))
        return list(functions)


def _load(functions: Sequence[casadi.Function], library: Path) -> list[casadi.Function]:
    try:
        return [casadi.external(function.name(), str(library)) for function in functions]
    except RuntimeError as error:
        # CasADi lists every place where it looked. The cause is at the library's own path.
        lines = str(error).strip().splitlines()
        cause = next((line for line in lines if f"code: {library}" in line), lines[-1])
        cause = cause.rpartition(f"{library}: ")[2].strip()
        raise OSError(f"the compiled code cannot be loaded: {cause}") from error


def _library(source: str, chosen: str, progress: Progress | None) -> Path:
    """Return the library from the cache, building it if need be.

    A file's name has three digests: of what was asked for, of the compiler, and of its content.
    """
    request = _digest("\n".join([casadi.__version__, _processor(), chosen, *_FLAGS, source]))
    try:
        command = _compiler(chosen)
    except OSError:
        if library := _cached(f"{request}-*"):  # the compiler has been removed since
            return library
        raise
    key = f"{request}-{_digest(_identity(command))}"
    return _cached(key) or _build(key, command, source, progress)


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
        if path.stem.endswith(_digest(path.read_bytes())):
            return path
    return None


def _build(key: str, command: Sequence[str], source: str, progress: Progress | None) -> Path:
    if progress:
        progress(f"Compiling {len(source) // 1000} kB of generated C (once for each model)")
    with tempfile.TemporaryDirectory(prefix="stampc-") as folder:
        Path(folder, "model.c").write_text(source, encoding="utf-8")
        result = subprocess.run(
            [*command, *_FLAGS, "model.c", "-o", "model.so", "-lm"],
            cwd=folder,
            stdin=subprocess.DEVNULL,  # or a program that is no compiler may wait for ever
            capture_output=True,
            errors="replace",
            check=False,
        )
        if result.returncode:
            lines = result.stderr.strip().splitlines() or [""]
            cause = next((line for line in lines if "error" in line), lines[-1])
            raise OSError(f"{command[0]} exited with {result.returncode} {cause}")
        if not Path(folder, "model.so").is_file():
            raise OSError(f"{command[0]} wrote no library")
        content = Path(folder, "model.so").read_bytes()
    path = cache_dir() / f"{key}-{_digest(content)}.so"
    write_atomically(path, content)
    return path


@functools.cache
def _warn_once(reason: str) -> None:
    _log.warning("Using CasADi's interpreter, which is slower: %s", reason)
