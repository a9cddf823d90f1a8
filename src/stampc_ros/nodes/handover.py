"""The copy of a run that the actuator keeps for a restarted controller."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import stampc_ros.msg as msg
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import flat, stamp
from stampc_ros.stamps import count

CONTROLLER_HANDOVER = "controller/handover"
ACTUATOR_HANDOVER = "actuator/handover"

NOTHING, FILE, OTHER = msg.Handover.NOTHING, msg.Handover.FILE, msg.Handover.OTHER


@dataclass(frozen=True)
class Course:
    """Where a run is going. msg/Handover.msg explains the fields."""

    start: int
    target: Mapping[str, float]
    following: int = NOTHING
    file_origin: int = 0


@dataclass(frozen=True)
class RunCopy:
    """What one end knows of the run. It has no course if it knows of no run."""

    course: Course | None = None
    online: Mapping[str, float] = field(default_factory=dict)
    frame: str = ""


class HandoverExchange:
    """Publishes this end's `Handover`, and keeps the other end's. Both are latched.

    Attributes:
        heard: Whether the other end's has come.
        ours: What was last published.
        theirs: What came last. It is empty if that was about another problem.
    """

    def __init__(self, node: Any, own: str, other: str) -> None:
        self.heard, self.ours, self.theirs = False, RunCopy(), RunCopy()
        self._node = node
        self._publisher = node.create_publisher(msg.Handover, own, qos.latched(1))
        self._subscription = node.create_subscription(
            msg.Handover, other, self._on_handover, qos.latched(1)
        )
        self._publish()

    @property
    def is_mutual(self) -> bool:
        """Whether the other end takes part. An actuator of version 0.1.0 does not."""
        return bool(self._node.count_publishers(self._subscription.topic_name))

    def tell(self, copy: RunCopy) -> None:
        """Publish a copy, unless it was the last to be published."""
        if copy != self.ours:
            self.ours = copy
            self._publish()

    def repeat(self, frame: str) -> None:
        """As the actuator, keep and publish the last run that a controller told of."""
        kept = self.theirs if self.theirs.course else self.ours
        self.tell(RunCopy(kept.course, kept.online, frame))

    def _publish(self) -> None:
        online = self.ours.online
        message = msg.Handover(problem_digest=self._node.digest, frame=self.ours.frame)
        message.online_names, message.online_values = [*online], flat([*online.values()])
        if course := self.ours.course:
            values = flat([*course.target.values()])
            message.target = msg.Target(names=[*course.target], values=values)
            message.start = stamp(course.start)
            message.following, message.file_origin = course.following, course.file_origin
        self._publisher.publish(message)

    def _on_handover(self, message: Any) -> None:
        self.heard, self.theirs = True, RunCopy()
        if message.problem_digest == self._node.digest:
            target = dict(zip(message.target.names, message.target.values, strict=False))
            online = dict(zip(message.online_names, message.online_values, strict=False))
            course = Course(count(message.start), target, message.following, message.file_origin)
            self.theirs = RunCopy(course if target else None, online, message.frame)
