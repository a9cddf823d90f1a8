"""Puts a bag's messages on one clock.

A message has the instant at which the recorder received it, and may have a stamp. The clock is that
of the sensors' stamps, since the model runs by it even in a simulation.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.fitting.logs.log_assembly import SECOND, Stamped, usual_spacing
from stampc_core.errors import InputError
from stampc_core.link.sampling import other_clock

if TYPE_CHECKING:
    from stampc_core.analysis.fitting.logs.log_assembly import Instants

_LONGEST_LAG = SECOND // 2  # more than this between a stamp and its arrival is another clock
_JITTER = SECOND // 200


@dataclass(frozen=True, eq=False)
class MessageTimes:
    """When each message of a topic arrived, and its stamp or 0, in nanoseconds."""

    arrivals: Instants
    stamps: Instants

    @property
    def stamped(self) -> MessageTimes:
        """Those with a stamp."""
        return MessageTimes(self.arrivals[self.stamps != 0], self.stamps[self.stamps != 0])


def on_one_clock(
    sensors: Mapping[str, MessageTimes], commands: Mapping[str, MessageTimes], period: int
) -> tuple[dict[str, Instants], list[str]]:
    """Return the instant of each message by topic, and what had to be assumed.

    Raises:
        InputError: If a clock goes back or stands, or the sensors are on different clocks.
    """
    for topic, times in {**sensors, **commands}.items():
        _refuse_restart(topic, times.arrivals, "the recorder's clock")
    for topic, times in sensors.items():
        _refuse_bad_stamps(topic, times.stamped.stamps)
    guide = max(sensors, key=lambda topic: len(sensors[topic].stamped.stamps))
    clock = _SensorClock(guide, sensors[guide].stamped, period)
    instants, notes, by_arrival = {}, [], []
    for topic, times in {**sensors, **commands}.items():
        arrivals, is_stamped = clock.at(times.arrivals), times.stamps != 0
        lags = (arrivals - times.stamps)[is_stamped]
        lag = int(np.median(lags)) if len(lags) else 0
        cause = f"the stamps of {topic} are {_offset(lag)}"
        if topic in sensors and abs(lag) > _LONGEST_LAG + clock.tolerance:
            raise InputError(
                f"{cause} those of {guide}{other_clock(lag)}. Give it 'stamp: arrival' in the "
                "drivers file"
            )
        if topic in commands and not -clock.tolerance <= lag <= clock.lag + clock.tolerance:
            is_stamped[:] = False
            notes.append(f"{cause} their arrival by the sensors' clock, and were not used")
        instants[topic] = np.where(is_stamped, times.stamps, arrivals)
        if not is_stamped.any():
            by_arrival.append(topic)
    if by_arrival and clock.doubt:
        notes.append(f"{', '.join(by_arrival)} had to be timed by arrival, and {clock.doubt}")
    return instants, notes


class _SensorClock:
    """Tells the time by one sensor's stamps from the time by the recorder's clock.

    Attributes:
        lag: By how much that sensor's messages usually arrive after their stamps, on this clock.
        tolerance: How far a stamp may be from its arrival without being suspect.
        doubt: Why an arrival may be timed wrongly, or "".
    """

    def __init__(self, topic: str, times: MessageTimes, period: int) -> None:
        self.lag, self.tolerance, self.doubt = 0, period, ""
        self._offset, self._drift = 0, None
        if not len(times.stamps):
            return
        lags, spacing = times.arrivals - times.stamps, usual_spacing(times.stamps)
        lag = int(np.median(lags))
        spread = float(np.ptp(np.percentile(lags - lag, [5, 95])))
        cause = f"the stamps of {topic} are {_offset(lag)} the recorder's clock"
        if -max(period // 4, _JITTER) <= lag <= _LONGEST_LAG and spread <= _LONGEST_LAG:
            self.lag = max(lag, 0)
            if lag > period:
                self.doubt = f"{cause}; if that is not its latency, the inputs will seem late"
            return
        self._offset, self.tolerance = lag, max(period, 2 * spacing)
        if spread > spacing + _JITTER:  # as when a simulation runs at another pace
            self._drift = Stamped(times.arrivals, (lags - lag).astype(float)).in_order()
        self.doubt = (
            f"{cause}. Each arrival got the stamp that was arriving then, so the sensor's latency "
            "is hidden. Record on the robot's clock, with --use-sim-time for a simulation"
        )

    def at(self, arrivals: Instants) -> Instants:
        """Return the sensor's time at each of the recorder's instants."""
        if (drift := self._drift) is None:
            return arrivals - self._offset
        first = drift.instants[0]
        further = np.interp(arrivals - first, drift.instants - first, drift.values)
        return np.asarray(arrivals - self._offset - np.rint(further).astype(np.int64))


def _offset(lag: int) -> str:
    return f"{abs(lag) / SECOND:.3g} s {'behind' if lag > 0 else 'ahead of'}"


def _refuse_bad_stamps(topic: str, stamps: Instants) -> None:
    _refuse_restart(topic, stamps, "the stamp")
    if len(stamps) > 2 and (stamps == stamps[0]).all():
        raise InputError(
            f"every message of {topic} has the same stamp; give it 'stamp: arrival' in the "
            "drivers file"
        )


def _refuse_restart(topic: str, instants: Instants, what: str) -> None:
    for place in np.flatnonzero(np.diff(instants) < -_LONGEST_LAG)[:1]:
        raise InputError(
            f"at message {place + 2:,} of {topic}, {what} goes back from "
            f"{instants[place] / SECOND:.3f} s to {instants[place + 1] / SECOND:.3f} s; "
            "record each run in a bag of its own"
        )
