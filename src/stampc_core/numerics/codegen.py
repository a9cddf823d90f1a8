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

# No flag here may reorder or fuse arithmetic: the proofs count on IEEE rounding and on NaN.
_FLAGS = ("-O3", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared")
_TUNING = ("-march=native",) if platform.machine() == "x86_64" else ()

# The C library's fmin and fmax, inline. Interval arithmetic consists of little else.
_PRELUDE = """\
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
    source = _PRELUDE + generator.dump()
    key = _digest("\n".join([casadi.__version__, _processor(), *_FLAGS, *_TUNING, source]).encode())
    try:
        library = _cached(key) or _build(key, source, progress)
        return [casadi.external(function.name(), str(library)) for function in functions]
    except (OSError, RuntimeError) as error:
        _warn_once(str(error).strip().splitlines()[-1])
        return list(functions)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


@functools.cache
def _processor() -> str:
    """Name the processor and its instructions, since one home folder may serve several machines."""
    model = [platform.processor()] if platform.system() != "Linux" else []
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        first = itertools.takewhile(str.strip, lines)
        model = [line for line in first if line.startswith(("model name", "flags", "CPU part"))]
    return " ".join([platform.system(), platform.machine(), *model])


def _cached(key: str) -> Path | None:
    """Find a whole library. Its name ends in its checksum, so a damaged one is never loaded."""
    for path in cache_dir().glob(f"{key}-*.so"):
        if path.stem == f"{key}-{_digest(path.read_bytes())}":
            return path
    return None


def _build(key: str, source: str, progress: Progress | None) -> Path:
    command = _compiler()
    if progress:
        progress(f"Compiling {len(source) // 1000} kB of generated C (once for each model)")
    with tempfile.TemporaryDirectory(prefix="stampc-") as folder:
        Path(folder, "model.c").write_text(source, encoding="utf-8")
        result = subprocess.run(
            [*command, *_FLAGS, *_TUNING, "model.c", "-o", "model.so", "-lm"],
            cwd=folder,
            capture_output=True,
            errors="replace",
            check=False,
        )
        if result.returncode:
            raise OSError(f"{command[0]} exited with {result.returncode} {result.stderr}")
        content = Path(folder, "model.so").read_bytes()
    path = cache_dir() / f"{key}-{_digest(content)}.so"
    write_atomically(path, content)
    return path


def _compiler() -> list[str]:
    chosen = shlex.split(os.environ.get("CC", ""))
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    raise OSError(f"the C compiler {chosen[0]} was not found" if chosen else "no C compiler found")


@functools.cache
def _warn_once(reason: str) -> None:
    _log.warning("Using CasADi's interpreter, which is slower: %s", reason)
