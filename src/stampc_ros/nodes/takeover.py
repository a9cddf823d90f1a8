"""Takes over a run from the actuator's copy of it, or else begins a new one.

The actuator keeps that copy since it is on the plant's side, and outlives the controller.
"""

from __future__ import annotations

import time

from stampc_core.arrays import Array
from stampc_core.errors import InputError, TargetError
from stampc_core.link.orders import describe
from stampc_core.link.retargeting import Retargeting, Target, by_name, heading_for
from stampc_core.link.sampling import Sampling
from stampc_core.link.triggering import Trigger
from stampc_core.problem.online import checked_online
from stampc_core.problem.problem import Simulation
from stampc_core.problem.steady import Equilibria
from stampc_core.references import Changes, Trajectory
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.handover import FILE, NOTHING, Course, HandoverExchange

_HOLDING, _NO_ONLINE = "target unknown", "online unknown"
_LONGEST_DISCOVERY = 5.0  # s


class Takeover:
    """Chooses a controller's first target, reference and online values.

    Attributes:
        is_settled: Whether they have been chosen.
        took_over: Whether an earlier controller is known to have begun this run.
    """

    def __init__(
        self, node: LinkNode, retargeting: Retargeting, handover: HandoverExchange, lockstep: bool
    ) -> None:
        self.is_settled = self.took_over = False
        self._node, self._retargeting, self._handover = node, retargeting, handover
        self._waiting_since: float | None = None
        self._why_hold = self._holding = ""
        self._lockstep, self._was_moving = lockstep, False
        self._own = by_name(node.problem, node.problem.setpoint.state)
        self._equilibria = Equilibria(node.problem)

    def missing(self) -> str:
        """Return a message while the actuator's copy may be on its way, and then ""."""
        self._waiting_since = self._waiting_since or time.monotonic()
        patient = time.monotonic() - self._waiting_since < _LONGEST_DISCOVERY
        if self._handover.heard or not (patient or self._handover.is_mutual):
            return ""
        return "the actuator has not yet said whether a target is in force"

    def resume(self, simulation: Simulation | None) -> int | None:
        """Take up the actuator's copy, if it has one. Return the step at which that run began."""
        node, kept = self._node, self._handover.theirs
        if kept.course is None:
            return None
        begun, now = node.grid.step_at(kept.course.start), node.grid.step_at(node.now())
        if simulation and not 0 <= now - begun < simulation.steps:
            self.is_settled = True  # that simulation is over, and a new one begins
            return None
        self.took_over = True
        try:
            online = checked_online(node.problem, kept.online)
        except InputError as error:
            node.get_logger().warning(f"the actuator's online values were refused: {error}")
        else:
            self._retargeting.orders.inherit(Changes(online=online))
        self._was_moving = kept.course.following != NOTHING
        self._why_hold = self._carry_on(kept.course, now)
        self.is_settled = not self._why_hold
        return begun

    def _carry_on(self, course: Course, now: int) -> str:
        """Put a course in force again, or return the reason against that."""
        has_file = self._node.problem.reference is not None
        if course.following == FILE and has_file and course.file_origin > now:
            return "the clock has gone back to before the start of the file's reference"
        if course.following != NOTHING and not (course.following == FILE and has_file):
            return "the last controller ended during a reference or a stop"
        try:
            if course.target != self._own:
                self._retargeting.resume(course.target)
        except TargetError as error:
            return f"the target in force was refused: {error}"
        if course.following == FILE:
            self._retargeting.orders.inherit(Changes(file_time=0.0), course.file_origin)
            return ""
        self._end_file_reference()
        text = f"carrying on to the target in force, {describe(course.target)}"
        self._node.publish_event_now("target", text)
        return ""

    def may_trigger(self, sampling: Sampling) -> bool:
        """Settle the first target, from a complete sample."""
        if self.is_settled:
            return True
        assert sampling.report is not None and sampling.state is not None
        if sampling.report.plan_id and not self._why_hold:
            self.took_over, self._was_moving = True, self._node.problem.reference is not None
            self._why_hold = "the actuator has played plans, but does not know their target"
        # In lockstep the first trigger itself takes up a waiting target.
        step = sampling.triggering.due
        wanted = {} if self._lockstep else self._retargeting.take_wanted(step)
        if not (wanted or self._why_hold):
            self.is_settled = True
            own = "reference" if self._node.problem.reference else f"target, {describe(self._own)}"
            self._node.get_logger().info(f"a new run, to the file's {own}")
            return True
        try:
            self._set_out(sampling.triggering.completed(sampling.state), wanted)
        except TargetError as error:
            if wanted:
                self._node.publish_event_now("refused target", f"{describe(wanted)}: {error}")
                return self.may_trigger(sampling)
            cause = f"{self._why_hold}, and the plant cannot be held where it is: {error}"
            sampling.miss(f"{cause}; send a target")
        return self.is_settled

    def _set_out(self, state: Array, wanted: Target) -> None:
        """Head for a target that came before the first plan, or else hold. Raises TargetError."""
        problem, target = self._node.problem, self._own
        if self._why_hold:
            steady = self._equilibria.nearest(state, problem.setpoint.input)
            target = by_name(problem, steady.state if steady else state)
        route = self._retargeting.resume({**target, **wanted})
        self.is_settled = True
        if self._was_moving and not wanted:
            self._retargeting.orders.inherit(Changes(stop=True))
        elif self._why_hold:
            self._end_file_reference()
        if wanted:
            self._node.publish_event_now("target", heading_for(wanted, route))
            return
        where = "braking, and holding" if self._was_moving else f"holding at {describe(target)}"
        self._holding = f"{self._why_hold}; {where} until a target or a reference comes"
        self._node.publish_event_now(_HOLDING, self._holding)

    def _end_file_reference(self) -> None:
        if self._node.problem.reference:
            self._retargeting.orders.inherit(Changes(Trajectory.none()))

    def after_trigger(self, trigger: Trigger) -> None:
        """Show a hold until a target or a reference comes, and lost online values likewise."""
        node = self._node
        if trigger.route_to or trigger.changes.has_points:
            self._holding = ""
        node.note_concern(_HOLDING, self._holding)
        lost = self._retargeting.orders.unset_online if self.took_over else []
        text = f"{', '.join(lost)} may have changed before the restart, but the file's values apply"
        node.note_concern(_NO_ONLINE, text if lost else "")
