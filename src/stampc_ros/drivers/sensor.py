"""One sample of the state, from the messages of one or more topics."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stampc_core.link.sampler import Measurement, longest_gap
from stampc_core.link.sampling import SampleError, other_clock
from stampc_ros.drivers.fields import FieldPath, UnreadableError
from stampc_ros.stamps import count

READINGS_KEPT = 512
"""Readings kept for each state: half a second of a 1 kHz sensor."""


@dataclass(frozen=True)
class Source:
    """Where one state comes from. With a joint, `path` is an array in the order of `names`."""

    state: str
    topic: str
    path: FieldPath
    joint: str | None = None
    names: FieldPath | None = None
    zero: float = 0.0
    scale: float = 1.0
    wrap: bool = False

    def __str__(self) -> str:
        joint = f" of joint '{self.joint}'" if self.joint else ""
        return f"{self.path.text}{joint} on {self.topic}"

    def read(self, message: Any) -> float | None:
        """Return the state, or None if the message is about other joints."""
        raw = self.path.read(message)
        if self.names is not None:
            names = list(self.names.read(message))
            if self.joint not in names:
                return None
            if names.count(self.joint) > 1:
                raise UnreadableError("is ambiguous: the message names the joint twice")
            if len(raw) != len(names):
                raise UnreadableError(f"is missing: {len(raw)} entries for {len(names)} names")
            raw = raw[names.index(self.joint)]
        offset = float(raw) - self.zero
        if not math.isfinite(offset * self.scale):
            raise UnreadableError("is NaN" if math.isnan(offset) else "is infinite")
        return self.scale * (math.remainder(offset, math.tau) if self.wrap else offset)


@dataclass(frozen=True)
class SensorTopic:
    """A topic, and how to tell when its messages were measured. No stamp means on arrival."""

    topic: str
    type: Any
    stamp: FieldPath | None
    latency_ns: int = 0

    def measured_ns(self, message: Any, received_ns: int) -> int:
        """Return the instant of the measurement. A stamp of zero counts as unset."""
        stamp = self.stamp.read(message) if self.stamp else None
        stamp_ns = count(stamp) if stamp else 0
        return (stamp_ns or received_ns) - self.latency_ns


@dataclass(frozen=True)
class _Reading:
    measured_ns: int
    received_ns: int
    value: float
    fault: str = ""


class DriverSensor:
    """Keeps the latest readings of each state, and picks those nearest to an instant.

    Args:
        states: The names of all the problem's states, in order.

    Attributes:
        topics: The message class of each topic to subscribe to.
        sources: Where each measured state comes from.
        frame: The `header.frame_id` of the last message that had one, or "". If a topic is given
            as `odometry`, only its messages count.
    """

    def __init__(
        self,
        channels: Sequence[SensorTopic],
        sources: Sequence[Source],
        states: Sequence[str],
        odometry: str | None = None,
    ) -> None:
        self.topics = {channel.topic: channel.type for channel in channels}
        self.frame, self._odometry = "", odometry
        self._channels = {channel.topic: channel for channel in channels}
        self.sources, self._states = tuple(sources), list(states)
        self._readings = [(source, deque[_Reading](maxlen=READINGS_KEPT)) for source in sources]
        self._topics_received: set[str] = set()

    @property
    def latest(self) -> int | None:
        """The instant up to which every measured state was read, or None if one never was."""
        if not all(readings for _, readings in self._readings):
            return None
        return min(readings[-1].measured_ns for _, readings in self._readings)

    @property
    def spacing(self) -> int | None:
        """The longest wait between two readings of a state, or None if one has fewer than two."""
        gaps = [longest_gap(it.received_ns for it in readings) for _, readings in self._readings]
        return None if None in gaps else max(gap or 0 for gap in gaps)

    def on_message(self, topic: str, message: Any, received_ns: int) -> None:
        """Take in a message. If one needed field is bad, none of its values is used."""
        self._topics_received.add(topic)
        if self._odometry in (None, topic):
            self.frame = getattr(getattr(message, "header", None), "frame_id", "") or self.frame
        try:
            measured_ns = self._channels[topic].measured_ns(message, received_ns)
        except UnreadableError:
            measured_ns = received_ns
        found, fault = [], ""
        for source, readings in self._readings:
            if source.topic != topic:
                continue
            try:
                value = source.read(message)
            except UnreadableError as error:
                value, fault = math.nan, fault or f"state '{source.state}': {source} {error}"
            if value is not None:
                found.append((readings, _Reading(measured_ns, received_ns, value)))
        for readings, reading in found:
            readings.append(replace(reading, fault=fault) if fault else reading)

    def sample(self, at_ns: int, tolerance_ns: int, skew_ns: int | None = None) -> Measurement:
        """Return each state's valid reading nearest to an instant, and its age.

        `skew_ns` is how long after its arrival a message may be stamped: by default, the tolerance.

        Raises:
            SampleError: If a state has none within the tolerance. It names the topic and field.
        """
        state, ages = np.full(len(self._states), np.nan), np.zeros(len(self._states))
        for source, readings in self._readings:
            best = self._pick(source, readings, at_ns, tolerance_ns, skew_ns or tolerance_ns)
            place = self._states.index(source.state)
            state[place], ages[place] = best.value, (at_ns - best.measured_ns) / 1e9
        return Measurement(state, ages)

    def clear(self) -> None:
        """Forget all messages."""
        self._topics_received.clear()
        for _, readings in self._readings:
            readings.clear()

    def _pick(
        self, source: Source, readings: deque[_Reading], at_ns: int, tolerance: int, skew: int
    ) -> _Reading:
        # A stamp from the future means a clock that is ahead: the value is older than it claims.
        near = [
            reading
            for reading in readings
            if abs(reading.measured_ns - at_ns) <= tolerance
            and reading.measured_ns - reading.received_ns <= skew
        ]
        if not near:
            why = self._why_none(source, readings, at_ns, tolerance, skew)
            raise SampleError(f"state '{source.state}': {source} {why}")
        best = min(
            near, key=lambda reading: (bool(reading.fault), abs(reading.measured_ns - at_ns))
        )
        if best.fault:
            raise SampleError(best.fault)
        return best

    def _why_none(
        self, source: Source, readings: deque[_Reading], at_ns: int, tolerance: int, skew: int
    ) -> str:
        if not readings:
            received = source.topic in self._topics_received
            return "is missing: no message names that joint" if received else "is silent"
        age = readings[-1].received_ns - readings[-1].measured_ns
        behind = age > max(tolerance, at_ns - readings[-1].received_ns)
        if (behind or age < -skew) and self._channels[source.topic].stamp:
            return (
                f"is stamped {abs(age) / 1e9:.3g} s {'before' if age > 0 else 'after'} it arrives: "
                f"synchronise the clocks, or set 'stamp: arrival'{other_clock(age)}"
            )
        gap = min(abs(reading.measured_ns - at_ns) for reading in readings)
        return (
            f"is silent or too slow: its nearest message is {gap / 1e9:.3g} s from the step, "
            f"and sample_tolerance is {tolerance / 1e9:.3g} s"
        )
