"""The instants in a column's cells, in whole nanoseconds so that an epoch costs no precision."""

from __future__ import annotations

import contextlib
import functools
import re
from datetime import date
from decimal import Decimal

from stampc_core.analysis.fitting.logs.csv_log.decimals import NumberColumn
from stampc_core.analysis.fitting.logs.log_assembly import SECOND
from stampc_core.errors import InputError
from stampc_core.problem.wording import quoted

TIME_UNITS = {
    word: nanoseconds
    for words, nanoseconds in {
        "s sec secs second seconds": SECOND,
        "ms msec millis millisecond milliseconds": 10**6,
        "us \u03bcs usec micros microsecond microseconds": 10**3,
        "ns nsec nanos nanosecond nanoseconds": 1,
        "min minute minutes": 60 * SECOND,
        "h hour hours": 3600 * SECOND,
    }.items()
    for word in words.split()
}

_YEAR_2000, _YEAR_2100 = 946_684_800 * SECOND, 4_102_444_800 * SECOND
_DATE_TIME = re.compile(
    r"(?:(\d{4}[-/]\d\d[-/]\d\d)[T _])?(\d\d?):([0-5]\d):([0-5]\d)(?:[.,](\d+))?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
)


class TimeColumn(NumberColumn):
    """Reads numbers, ISO date-times and times of day. One with no zone counts as UTC.

    Attributes:
        unit: As the table states it, or "".
        inferred: The unit that the size of the first number showed, if that is not seconds.
    """

    def __init__(self, header: str, unit: str) -> None:
        super().__init__(header)
        self.unit, self.inferred, self._scale = unit, "", 0

    def instant(self, cell: str, line: int) -> int | None:
        """Return the nanoseconds, or None if the cell is no time.

        Raises:
            InputError: If its unit is not known.
        """
        if (text := self.text(cell, line)) is not None:
            number = Decimal(text)
            self._scale = self._scale or self._scale_of(number)
            instant: int | None = round(number * self._scale)
        else:
            instant = _date_time(cell.strip())
        if instant is not None and abs(instant) > _YEAR_2100:
            raise InputError(
                f"line {line}: the time {quoted(cell)} is too large; if it is not in "
                f"{self.unit or self.inferred or 'seconds'}, put its unit in the header, as in "
                "'time [us]'"
            )
        return instant

    def _scale_of(self, first: Decimal) -> int:
        if not self.unit:
            epochs = ("milliseconds", "microseconds", "nanoseconds")
            fitting = (it for it in epochs if _YEAR_2000 < first * TIME_UNITS[it] < _YEAR_2100)
            self.inferred = next(fitting, "")
        if scale := TIME_UNITS.get((self.unit or self.inferred or "s").casefold()):
            return scale
        raise InputError(
            f"the time's unit {quoted(self.unit)} is not known; use s, ms, us, ns, min or h"
        )


def _date_time(text: str) -> int | None:
    if not (match := _DATE_TIME.fullmatch(text)):
        return None
    day, hour, minute, second, fraction, sign, zone_hours, zone_minutes = match.groups("")
    if (days := _days_since_1970(day) if day else 0) is None:
        return None
    zone = int(f"{sign}1") * (60 * int(zone_hours or 0) + int(zone_minutes or 0))
    minutes = (24 * days + int(hour)) * 60 + int(minute) - zone
    return (60 * minutes + int(second)) * SECOND + int(fraction[:9].ljust(9, "0"))


@functools.lru_cache(maxsize=16)
def _days_since_1970(day: str) -> int | None:
    with contextlib.suppress(ValueError):
        return (date.fromisoformat(day.replace("/", "-")) - date(1970, 1, 1)).days
    return None
