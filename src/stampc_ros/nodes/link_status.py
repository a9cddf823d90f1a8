"""What the controller and the actuator tell each other of their clocks and of the target."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import stampc_ros.msg as msg
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import flat, stamp
from stampc_ros.stamps import count


@dataclass(frozen=True)
class RunTarget:
    """A target for every state that is not free, and the instant at which its run began."""

    target: dict[str, float]
    start: int


class StatusExchange:
    """Publishes this end's `LinkStatus`, and keeps the other end's. Both are latched.

    Attributes:
        theirs: The target in the other end's, if it has one and is about the same problem.
        clock_mismatch: Says that only one end has `use_sim_time`, or is "".
    """

    def __init__(self, node: Any, own: str, other: str, other_role: str) -> None:
        self.clock_mismatch = ""
        self.theirs: RunTarget | None = None
        self._node, self._other_role = node, other_role
        self._ours: RunTarget | None = None
        self._publisher = node.create_publisher(msg.LinkStatus, own, qos.latched(1))
        node.create_subscription(msg.LinkStatus, other, self._on_status, qos.latched(1))
        self._publish()

    def tell(self, target: RunTarget) -> None:
        """Publish a target, unless it was the last to be published."""
        if target != self._ours:
            self._ours = target
            self._publish()

    def _publish(self) -> None:
        node = self._node
        status = msg.LinkStatus(problem_digest=node.digest, use_sim_time=node.simulated_time)
        if ours := self._ours:
            values = flat(list(ours.target.values()))
            status.target = msg.Target(names=list(ours.target), values=values)
            status.start = stamp(ours.start)
        self._publisher.publish(status)

    def _on_status(self, status: Any) -> None:
        target = dict(zip(status.target.names, status.target.values, strict=False))
        usable = target and status.problem_digest == self._node.digest
        self.theirs = RunTarget(target, count(status.start)) if usable else None
        self.clock_mismatch = clock_mismatch(self._node, self._other_role, status)


def clock_mismatch(node: Any, other: str, status: Any) -> str:
    """Say so if just one of this node and the sender of a status follows `/clock`, or return ""."""
    if status.use_sim_time == node.simulated_time:
        return ""
    names = (node.ROLE, other) if node.simulated_time else (other, node.ROLE)
    return (
        f"the {names[0]} has use_sim_time and the {names[1]} has not, so they keep time by "
        "different clocks: give every node the same use_sim_time"
    )
