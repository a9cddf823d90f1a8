"""The lines of a table's file, within the limits on size."""

from __future__ import annotations

import io
from pathlib import Path
from typing import IO

from stampc_core.analysis.fitting.logs.log import MOST_VALUES
from stampc_core.errors import InputError
from stampc_core.problem.parsing.document import decode

MOST_BYTES = 250_000_000
"""The largest CSV file."""

_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
}


def count_rows(path: Path) -> int:
    """Return the number of lines after the first, without decoding them.

    Raises:
        InputError: If the file cannot be read, is not text, or is too large.
    """
    feeds = returns = 0
    try:
        if (size := path.stat().st_size) > MOST_BYTES:
            raise InputError(
                f"{path}: it has {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:,.0f} "
                "MB; export fewer columns or a shorter stretch"
            )
        if not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as stream:
            for start, kind in _NOT_TEXT.items():
                if stream.peek(4).startswith(start):
                    raise InputError(f"{path}: it is {kind}")
            while block := stream.read(1 << 20):
                feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if (rows := max(feeds, returns, 1) - 1) > MOST_VALUES:
        raise InputError(
            f"{path}: it has {rows:,} rows, and the limit is {MOST_VALUES:,}; use a shorter stretch"
        )
    return rows


def open_text(path: Path) -> IO[str]:
    """Return the file's lines, each ending in a line feed if it was ended at all."""
    count_rows(path)
    # A power cut leaves zeros at the end. StringIO would take four bytes for each letter.
    content = decode(path.read_bytes()).replace("\0", "").encode()
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")
