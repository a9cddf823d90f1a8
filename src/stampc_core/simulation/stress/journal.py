"""A file of finished runs, from which a campaign resumes.

The first line is a JSON object that says what the runs are of. Each later line is one run: a CRC-32
in hexadecimal, a space and a JSON object. Lines are only ever appended, in any order, and a run
whose line is cut short or damaged is made again.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import os
import sys
import time
import zlib
from collections.abc import Iterator
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stampc_core.errors import InputError, StampcError
from stampc_core.simulation.stress.case import case_from_json, case_to_json
from stampc_core.simulation.stress.margins import Approach
from stampc_core.simulation.stress.trial import COUNTS, Trial, TrialResult
from stampc_core.simulation.stress.version import code_version

_log = logging.getLogger(__name__)

FORMAT = 1
_KIND = "stampc stress journal"
_LONGEST_HEADER = 4096
_SYNC = 5.0  # seconds of results that a power cut can lose
_OPTIONS = {
    "seed": "--seed",
    "steps": "--steps",
    "failure_share": "--solver-failures",
    "random_references": "--random-references",
    "fine": "--fine",
}


class Journal:
    """A journal that is open for more runs of one problem, which differ only in their index."""

    def __init__(self, path: Path, source: str, trial: Trial) -> None:
        """Open or start the journal of a problem file's text, for runs like `trial`.

        Raises:
            InputError: If the file is anything else, or is in use. It is then left as it was.
        """
        self._path, self._synced_at = path, time.monotonic()
        header = {
            "kind": _KIND,
            "format": FORMAT,
            "problem": hashlib.sha256(source.encode()).hexdigest(),
            "code": code_version(),
            "trial": asdict(replace(trial, index=0)),
        }
        with contextlib.ExitStack() as on_error:
            try:
                if path.exists() and not path.is_file():
                    raise InputError(f"{path} is not a file, so it cannot be a journal")
                path.parent.mkdir(parents=True, exist_ok=True)
                self._file = on_error.enter_context(path.open("a+b"))
                self._lock()
                self._prepare(header)
            except OSError as error:
                raise InputError(f"cannot use the journal {path}: {error.strerror}") from None
            on_error.pop_all()

    def add(self, result: TrialResult) -> None:
        """Write a run, so that it outlasts this process."""
        text = json.dumps(_to_json(result), separators=(",", ":")).encode()
        try:
            self._file.write(b"%08x %s\n" % (zlib.crc32(text), text))
            self._file.flush()
            if time.monotonic() - self._synced_at > _SYNC:
                os.fsync(self._file.fileno())
                self._synced_at = time.monotonic()
        except OSError as error:
            raise StampcError(f"cannot write the journal {self._path}: {error.strerror}") from None

    def close(self) -> None:
        """Let another process use the journal."""
        with contextlib.suppress(OSError), self._file:  # `add` has reported a write that failed
            os.fsync(self._file.fileno())

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another process is writing the journal {self._path}") from None
        except OSError:
            pass  # some network file systems have no locks, and a run written twice counts once

    def _prepare(self, header: dict[str, Any]) -> None:
        """Write or check the header, and remove a last line that a kill has cut short."""
        file, line = self._file, json.dumps(header).encode() + b"\n"
        file.seek(0)
        found = file.readline(_LONGEST_HEADER)
        if line.startswith(found):
            file.write(line[len(found) :])
            file.flush()
        elif difference := _difference(_header(found, self._path), header):
            raise InputError(
                f"the journal {self._path} cannot be resumed, because {difference}. "
                "Give another file to start afresh."
            )
        file.seek(0)
        file.truncate(sum(len(each) for each in file if each.endswith(b"\n")))


def read_journal(path: Path) -> Iterator[TrialResult]:
    """Yield each run of a journal once. Another process may be writing it."""
    seen, damaged = bytearray(), 0
    with path.open("rb") as file:
        trial = Trial(**_header(file.readline(_LONGEST_HEADER), path)["trial"])
        for line in _whole_lines(file):
            checksum, _, text = line.partition(b" ")
            if checksum != b"%08x" % zlib.crc32(text):
                damaged += 1
                continue
            result = _from_json(json.loads(text), trial)
            index = result.trial.index
            seen += bytes(max(index + 1 - len(seen), 0))
            if not seen[index]:
                seen[index] = True
                yield result
    if damaged:
        _log.warning("Damaged lines of the journal %s are left out: %d.", path, damaged)


def journal_header(path: Path) -> dict[str, Any]:
    """Return a journal's first line: the digest of its `problem`, its `code` and its `trial`."""
    with path.open("rb") as file:
        return _header(file.readline(_LONGEST_HEADER), path)


def _whole_lines(file: BinaryIO) -> Iterator[bytes]:
    for line in file:
        if not line.endswith(b"\n"):
            return
        yield line[:-1]


def _header(line: bytes, path: Path) -> dict[str, Any]:
    with contextlib.suppress(KeyError, TypeError, json.JSONDecodeError, UnicodeError):
        header: dict[str, Any] = json.loads(line)
        if header["kind"] == _KIND and line.endswith(b"\n"):
            if header["format"] != FORMAT:
                raise InputError(
                    f"the journal {path} has format {header['format']}, "
                    f"and this release of stampc reads format {FORMAT}"
                )
            trial = asdict(Trial(**header["trial"]))
            return {"problem": header["problem"], "code": header["code"], "trial": trial}
    raise InputError(f"{path} is not a journal that `stampc stress` wrote")


def _difference(found: dict[str, Any], wanted: dict[str, Any]) -> str:
    if found["problem"] != wanted["problem"]:
        return "it is of another problem: the file's text or a --set differs"
    for key, option in _OPTIONS.items():
        if found["trial"][key] != wanted["trial"][key]:
            return f"its {option} was {found['trial'][key]}, not {wanted['trial'][key]}"
    if found["code"] != wanted["code"]:
        return f"it was written by {found['code']}, and this is {wanted['code']}"
    return ""


def _to_json(result: TrialResult) -> dict[str, Any]:
    return {
        "run": result.trial.index,
        "strategy": result.strategy,
        "cost": result.cost,
        "mean_interval": result.mean_interval,
        "counts": {name: count for name, count in result.counts.items() if count},
        "settled": result.settled.tolist(),
        "failure": result.failure,
        "case": result.case and case_to_json(result.case),
        "closest": [each and astuple(each) for each in (result.closest, result.closest_input)],
    }


def _from_json(entry: dict[str, Any], trial: Trial) -> TrialResult:
    closest, closest_input = (each and Approach(*each) for each in entry["closest"])
    return TrialResult(
        replace(trial, index=entry["run"]),
        entry["strategy"],
        entry["cost"],
        entry["mean_interval"],
        dict.fromkeys(COUNTS, 0) | entry["counts"],
        np.array(entry["settled"]),
        entry["failure"],
        entry["case"] and case_from_json(entry["case"]),
        closest,
        closest_input,
    )
