"""The user's private cache of compiled code and proofs, and the limit on its size.

An entry's time of modification says when it was last used, since many disks keep no time of access.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import logging
import math
import os
import re
import shutil
import stat
import tempfile
import time
from pathlib import Path

_log = logging.getLogger(__name__)

_DEFAULT_SIZE = "1GB"
_SIZE = re.compile(r"([0-9]+(?:\.[0-9]+)?) *([kmgt])(i?)b?")

# The folder may hold the user's files too, so only files with these names are counted or removed.
_ENTRY = re.compile(r"(?:[0-9a-f]{32}-){2}[0-9a-f]{32}\.so|terminal-[0-9a-f]{32}\.json")
_PARTIAL = re.compile(rf"(?:{_ENTRY.pattern})\.\w+\.partial")
_ABANDONED = 3600  # seconds, after which the writer of a partial file must have been killed


def cache_dir() -> Path:
    """Return the cache folder: `$STAMPC_CACHE_DIR`, or `stampc` in the user's cache.

    Code in the cache is run, and proofs in it are believed. So if other users can write to the
    folder, or it cannot be made, a temporary folder is returned instead.
    """
    base = os.environ.get("XDG_CACHE_HOME", "")
    # The XDG specification says to ignore a relative path.
    default = os.path.join(base if os.path.isabs(base) else "~/.cache", "stampc")
    # A service file or a Dockerfile sets a variable with no shell to expand the tilde.
    folder = os.path.expanduser(os.environ.get("STAMPC_CACHE_DIR") or default)
    if folder.startswith("~"):
        return _stand_in(f"the home folder in {folder} is not known")
    path = Path(folder)
    try:
        path = path.absolute()
        str(path).encode()  # CasADi cannot load a library from any other path
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except UnicodeError:
        return _stand_in(f"the path {str(path)!a} is not UTF-8")
    except OSError as error:
        return _stand_in(f"{path} cannot be made ({error.strerror})")
    if _others_can_write(status):
        return _stand_in(f"other users can write to {path}")
    if not os.access(path, os.W_OK):
        return _stand_in(f"{path} is read-only")
    return path


def _others_can_write(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # on Windows, the owner and the mode say nothing about access
        return False
    return status.st_uid != os.geteuid() or bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


@functools.cache
def _stand_in(reason: str) -> Path:
    _log.warning("Nothing is cached, because %s. Set STAMPC_CACHE_DIR to a private folder.", reason)
    folder = tempfile.mkdtemp(prefix="stampc-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def source_files(folder: Path) -> list[Path]:
    """List the Python and C under a folder, for a key that must change whenever they do."""
    return [file for file in folder.rglob("*") if file.suffix in (".py", ".c", ".h")]


def read_entry(path: Path) -> bytes:
    """Return an entry's content and note that it was used. One that has gone has no content."""
    _mark_used(path)
    try:
        return path.read_bytes()
    except OSError:
        return b""


def write_entry(path: Path, content: bytes) -> None:
    """Write an entry, and remove the least recently used others until the cache fits its limit."""
    _write_atomically(path, content)
    _mark_used(path)
    _trim(path, _size_limit(os.environ.get("STAMPC_CACHE_SIZE") or _DEFAULT_SIZE))


def _mark_used(path: Path) -> None:
    now = time.time_ns()  # the file system's own clock is too coarse to order quick uses
    with contextlib.suppress(OSError):
        os.utime(path, ns=(now, now))


@functools.cache  # so that it warns once
def _size_limit(value: str) -> float:
    """Return the bytes that a value of `STAMPC_CACHE_SIZE` stands for."""
    text = value.strip().lower()
    if match := _SIZE.fullmatch(text):
        number, prefix, is_binary = match.groups()
        return float(number) * math.pow(1024 if is_binary else 1000, 1 + "kmgt".index(prefix))
    if text not in ("0", "unlimited"):
        # The default could remove much that the user meant to keep.
        _log.warning(
            "Nothing is removed from the cache, because STAMPC_CACHE_SIZE is %r. "
            "Set it to a size with a unit, such as 500MB or 2GB, or to unlimited.",
            value,
        )
    return 0 if text == "0" else math.inf


def _trim(newest: Path, limit: float) -> None:
    """Remove entries beside `newest`. Other processes may be removing the same ones."""
    entries = []
    with contextlib.suppress(OSError), os.scandir(newest.parent) as files:
        for file in files:
            with contextlib.suppress(OSError):
                status = file.stat(follow_symlinks=False)
                if not stat.S_ISREG(status.st_mode):
                    continue
                if _ENTRY.fullmatch(file.name):
                    entries.append((status.st_mtime_ns, file.name, status.st_size))
                elif _PARTIAL.fullmatch(file.name) and time.time() - status.st_mtime > _ABANDONED:
                    os.unlink(file)
    total = sum(size for _, _, size in entries)
    for _, name, size in sorted(entries):
        if total > limit and name != newest.name:
            with contextlib.suppress(OSError):  # Windows keeps a library that is loaded
                newest.with_name(name).unlink(missing_ok=True)
                total -= size


def _write_atomically(path: Path, content: bytes) -> None:
    """Write a private file so that a reader sees all of it or none."""
    descriptor, partial = tempfile.mkstemp(".partial", f"{path.name}.", path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
