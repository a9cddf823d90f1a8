"""Gathers what a drivers file reads from the messages of one topic."""

from __future__ import annotations

import contextlib
import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from stampc_core.arrays import Array
from stampc_ros.drivers.commands import ConstantField, InputField
from stampc_ros.drivers.fields import REALS, FieldPath, UnreadableError
from stampc_ros.drivers.sensor import Source
from stampc_ros.logs.clocks import MessageTimes
from stampc_ros.stamps import count

SAME_CONSTANT = 1e-6
"""The relative difference up to which a real number is a constant's `value`."""

_FIRST_MESSAGES = 20

FieldReader = Source | InputField | ConstantField


class TopicValues:
    """A row of values for each message, with NaN where there is none.

    A constant's value is 0 while it is as the model has it. As on a robot, a sensor's message with
    one bad field gives no reading at all.

    Attributes:
        faults: The number of messages that could not be used.
        first_fault: What was wrong with the first.
        joints: Those that the first messages name.
    """

    def __init__(self, fields: Sequence[FieldReader], stamp: FieldPath | None) -> None:
        self.fields, self._stamp = tuple(fields), stamp
        self.faults, self.first_fault = 0, ""
        self.joints: set[str] = set()
        self._arrivals, self._stamps, self._values = array("q"), array("q"), array("d")

    def add(self, message: Any, arrival: int) -> None:
        """Take a decoded message, or None for one that could not be decoded."""
        stamp, row = 0, [math.nan] * len(self.fields)
        try:
            if message is None:
                raise UnreadableError("it cannot be decoded")
            if self._stamp:
                with contextlib.suppress(UnreadableError):
                    stamp = count(self._stamp.read(message))
            if len(self._stamps) < _FIRST_MESSAGES:
                lists = (it.names for it in self.fields if isinstance(it, Source) and it.names)
                self.joints.update(*(names.read(message) for names in lists))
            row = [_value(field, message) for field in self.fields]
        except UnreadableError as error:
            self.faults, self.first_fault = self.faults + 1, self.first_fault or str(error)
        self._arrivals.append(min(arrival, 2**62))
        self._stamps.append(stamp)
        self._values.extend(row)

    @property
    def times(self) -> MessageTimes:
        """Those of every message."""
        return MessageTimes(np.array(self._arrivals), np.array(self._stamps))

    def columns(self) -> list[tuple[FieldReader, Array]]:
        """Return each field with its values."""
        table = np.array(self._values).reshape(-1, len(self.fields))
        return list(zip(self.fields, table.T, strict=True))


def _value(field: FieldReader, message: Any) -> float:
    try:
        if isinstance(field, Source):
            state = field.read(message)
            return math.nan if state is None else state
        content = field.path.read(message)
    except UnreadableError as error:
        raise UnreadableError(f"{field.path.text} {error}") from None
    if isinstance(field, InputField):
        return (float(content) - field.zero) / field.scale
    if field.path.kind in REALS:
        return 0.0 if math.isclose(content, field.value, rel_tol=SAME_CONSTANT) else math.nan
    return 0.0 if content == field.value else math.nan
