"""Keeps the actuator's copy of the run up to date, for the next controller.

A new target or reference is followed only once the actuator has repeated it, so the copy is never
older than the plans. Stops and online values are told too, but wait for nothing.
"""

from __future__ import annotations

import copy
from dataclasses import replace

from stampc_core.control.guidance import Guidance
from stampc_core.control.targets import Route
from stampc_core.link.retargeting import Retargeting, by_name
from stampc_core.link.triggering import Trigger
from stampc_core.problem.problem import ReferenceFormula, Setpoint
from stampc_core.references import Changes
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.handover import FILE, NOTHING, OTHER, Course, HandoverExchange, RunCopy
from stampc_ros.nodes.link_status import RunTarget, StatusExchange


class RunKeeping:
    """Tells the actuator where the run is going.

    Attributes:
        begun: The step at which the run began, under this controller or an earlier one.
    """

    def __init__(
        self,
        node: LinkNode,
        retargeting: Retargeting,
        guidance: Guidance,
        exchanges: tuple[StatusExchange, HandoverExchange],
        lockstep: bool,
    ) -> None:
        self.begun = 0
        self._node, self._orders, self._guidance = node, retargeting.orders, guidance
        (self._status, self._handover), self._lockstep = exchanges, lockstep
        self._last: tuple[int, Guidance] | None = None  # a trigger's step, and what it followed
        retargeting.permit = self._permits_route
        self._orders.permit = self._permits_changes
        self._orders.on_online = self._tell_online

    def after_trigger(self, trigger: Trigger) -> None:
        """Tell of what is in force, which a stop or the end of a reference may have changed."""
        self._last = trigger.step, copy.copy(self._guidance)
        self._tell(self._course(trigger.target, *self._last))

    def _permits_route(self, route: Route) -> bool:
        if self._last is None:
            is_plain = self._node.problem.reference is None
            return self._is_kept(self._plain(route.target, NOTHING) if is_plain else self._stale())
        step, guidance = self._last[0], copy.copy(self._last[1])
        guidance.on_target(route.names)
        return self._is_kept(self._course(route.target, step, guidance))

    def _permits_changes(self, changes: Changes) -> bool:
        return self._is_kept(self._stale()) or changes.stop or self._last is None

    def _stale(self) -> Course:
        """Return the course that has a restarted controller brake, whatever was in force."""
        return self._plain(self._node.problem.setpoint, OTHER)

    def _plain(self, target: Setpoint, following: int) -> Course:
        node = self._node
        return Course(node.grid.instant(self.begun), by_name(node.problem, target.state), following)

    def _course(self, target: Setpoint, step: int, guidance: Guidance) -> Course:
        if isinstance(guidance.reference, ReferenceFormula):
            origin = step - round(guidance.time / self._node.problem.period)
            return replace(self._plain(target, FILE), file_origin=origin)
        if guidance.reference or guidance.is_stopping:
            return self._stale()
        return self._plain(target, NOTHING)

    def _is_kept(self, course: Course) -> bool:
        """Tell the actuator of a course, and return whether it has repeated it or never will."""
        self._tell(course)
        # In lockstep no message is lost, and waiting would make the run depend on the machine.
        is_repeated = self._handover.theirs.course == course
        return is_repeated or self._lockstep or not self._handover.is_mutual

    def _tell(self, course: Course) -> None:
        self._handover.tell(RunCopy(course, self._orders.online))
        if course.following != OTHER:
            self._status.tell(RunTarget(dict(course.target), course.start))

    def _tell_online(self) -> None:
        if course := self._handover.ours.course:
            self._tell(course)
