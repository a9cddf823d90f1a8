"""Online values from the fields of any message."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from stampc_core.errors import InputError
from stampc_core.link.orders import Order
from stampc_core.problem.online import checked_online
from stampc_core.problem.problem import Problem
from stampc_core.references import Changes
from stampc_ros.drivers.fields import FieldPath, UnreadableError
from stampc_ros.drivers.headers import Arrival, HeaderRule
from stampc_ros.drivers.sensor import Source
from stampc_ros.stamps import count


@dataclass(frozen=True, eq=False)
class OnlineReader:
    """Reads all of a topic's online values from each message, or none of them.

    Attributes:
        fields: Each value's source, and the header above it if there is one.
    """

    type: Any
    problem: Problem
    fields: tuple[tuple[Source, FieldPath | None], ...]
    rule: HeaderRule

    def read(self, message: Any, arrival: Arrival) -> Order:
        """Return the order in a message, or raise InputError. Other joints' messages have none."""
        values = {}
        for source, above in self.fields:
            try:
                value = source.read(message)
            except UnreadableError as error:
                raise InputError(f"{source.path.text}, for {source.state}, {error}") from None
            if value is None:
                continue
            values[source.state] = value
            if above is not None and source.joint is None:
                is_place = any(it.kind.startswith("geometry_msgs/") for it in source.path.segments)
                self.rule.check_frames([above.read(message).frame_id], arrival, required=is_place)
            if above is not None:
                self.rule.check_stamp(count(above.read(message).stamp), arrival)
        return Order(Changes(online=checked_online(self.problem, values)))
