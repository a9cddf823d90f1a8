"""The numbers in a column's cells, with either decimal mark."""

from __future__ import annotations

import math
import re
from collections.abc import Collection

from stampc_core.errors import InputError
from stampc_core.problem.wording import quoted

_UNKNOWN = re.compile(r"[-+]?(nan|inf|infinity)|#?n/?a|null|none|[-\u2013\u2014?]+", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,4})?", re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f\u2019])\d{3}(?:\1\d{3})*(?!\1)([.,]\d+)?"
)


class NumberColumn:
    """Reads the cells of one column, and keeps what they show of its decimal mark.

    Attributes:
        marks: Those that some cell proves to be decimal marks, as `0,5` does and `1,500` does not.
    """

    def __init__(self, header: str) -> None:
        self.header = header
        self.marks: set[str] = set()
        self._doubts: dict[str, tuple[int, str]] = {}

    def value(self, cell: str, line: int) -> float:
        """Return the number, or NaN for an empty cell, or infinity for one that says unknown.

        Raises:
            InputError: If it is none of these.
        """
        if not cell:
            return math.nan
        if (text := self.text(cell, line)) is not None:
            return float(text)
        if cell.isspace():
            return math.nan
        if says_unknown(cell):
            return math.inf
        raise InputError(
            f"line {line}: {quoted(cell)} under {quoted(self.header)} is not a number; write the "
            "number alone, or leave the cell empty"
        )

    def text(self, cell: str, line: int) -> str | None:
        """Return a cell's number as Python writes it, or None if it has none."""
        if "." in self.marks and _NUMBER.fullmatch(cell):  # nearly every cell, so it comes first
            return cell
        text = cell.strip().lstrip("'").replace("\u2212", "-")
        mark = "," if "," in text else "." if "." in text else ""
        if _NUMBER.fullmatch(number := text.replace(",", ".")):
            if mark and mark not in self.marks:
                if _COULD_BE_THOUSANDS.fullmatch(text):
                    self._doubts.setdefault(mark, (line, text))
                else:
                    self.marks.add(mark)
            return number
        if grouped := _GROUPED.fullmatch(text):
            self.marks.update((grouped[2] or {",": ".", ".": ","}.get(grouped[1], ""))[:1])
            return text.replace(grouped[1], "").replace(",", ".")
        return None

    def check_marks(self, of_table: Collection[str]) -> None:
        """Refuse a cell such as `1,500` unless the column, or else the table, shows its meaning."""
        for mark, (line, text) in self._doubts.items():
            if mark not in (self.marks or (of_table if len(of_table) == 1 else ".")):
                raise InputError(
                    f"line {line}: {quoted(text)} under {quoted(self.header)} could be "
                    f"{text.replace(mark, '.')} or {text.replace(mark, '')}; save the numbers "
                    "with a decimal point and no thousands separator"
                )


def says_unknown(cell: str) -> bool:
    """Return whether a cell is one of the usual words for a missing value."""
    return bool(_UNKNOWN.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    """Return whether a cell holds a number."""
    return NumberColumn("").text(cell, 0) is not None
