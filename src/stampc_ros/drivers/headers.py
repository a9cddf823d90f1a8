"""Whether a message's frame and stamp are the robot's own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from stampc_core.errors import InputError
from stampc_core.link.grid import nanoseconds
from stampc_core.link.sampling import other_clock
from stampc_core.problem.wording import quoted
from stampc_ros.drivers.sections import ANY_FRAME

_FURTHEST_STAMP = nanoseconds(60)
_LATEST_END = nanoseconds(1)  # a streamed point is a little old by the time that it arrives
_OR_IGNORE = ", or set 'stamp: arrival' to ignore the stamps"


@dataclass(frozen=True)
class Arrival:
    """The circumstances in which a message is read. Times are in nanoseconds.

    Attributes:
        now: On the ROS clock.
        frame: The odometry's, or "" if that is not known.
        age: How long ago it was published, which for a latched message may be long.
    """

    now: int
    frame: str
    age: int = 0


@dataclass(frozen=True)
class HeaderRule:
    """What a topic's headers must say. Each check raises InputError with the reason.

    Attributes:
        frame: The one to expect, or ANY_FRAME, or None for the odometry's.
        uses_stamps: If not, every stamp counts as zero.
    """

    frame: str | None
    uses_stamps: bool

    def check_frames(self, frames: Iterable[str], arrival: Arrival, required: bool = True) -> None:
        """Check all frames that a message names. If one is `required`, it must name one."""
        named = {frame.lstrip("/") for frame in frames} - {""}
        if self.frame == ANY_FRAME or not (named or required):
            return
        own = (self.frame or arrival.frame).lstrip("/")
        if not own:
            raise InputError(
                "the odometry's frame is not known, since no message of it has named one yet; "
                "send this again later, or give 'frame' in the drivers file"
            )
        whose = "the drivers file expects" if self.frame else "the odometry is in"
        if not named:
            raise InputError(f"its frame_id is empty, and {whose} {quoted(own)}")
        if others := sorted(named - {own}):
            raise InputError(
                f"it is in the frame {quoted(others[0])}, but {whose} {quoted(own)}, and stampc "
                "transforms nothing"
            )

    def check_stamp(self, stamp: int, arrival: Arrival) -> None:
        """Check a stamp that only says when the message was made."""
        gap = stamp - arrival.now if stamp and self.uses_stamps else 0
        if not -_FURTHEST_STAMP - arrival.age <= gap <= _FURTHEST_STAMP:
            side = "ahead of" if gap > 0 else "behind"
            raise InputError(
                f"its stamp is {abs(gap) / 1e9:.3g} s {side} the controller's clock"
                f"{other_clock(gap)}{_OR_IGNORE}"
            )


def check_span(start: int, end: int, arrival: Arrival) -> None:
    """Refuse a timed reference that is over, or that is too far ahead to be of this clock."""
    if (gap := start - arrival.now) > _FURTHEST_STAMP:
        raise InputError(f"it starts {gap / 1e9:.3g} s from now{other_clock(gap)}{_OR_IGNORE}")
    if (gap := arrival.now - end) > _LATEST_END:
        advice = other_clock(gap) or "; send it with new stamps"
        raise InputError(f"it ended {gap / 1e9:.3g} s ago{advice}{_OR_IGNORE}")
