"""The user's private cache of compiled code and proofs."""

from __future__ import annotations

import atexit
import functools
import logging
import os
import shutil
import stat
import tempfile
from pathlib import Path

_log = logging.getLogger(__name__)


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


def write_atomically(path: Path, content: bytes) -> None:
    """Write a private file so that a reader sees all of it or none."""
    descriptor, partial = tempfile.mkstemp(dir=path.parent, suffix=".partial")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
