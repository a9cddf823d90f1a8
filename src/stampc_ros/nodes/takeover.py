"""Keeps the target in force across a restart of the controller.

The actuator keeps a copy, since it is on the plant's side and outlives the controller. A new target
is followed only once the actuator has repeated it, so the copy is never older than the plans.
"""

from __future__ import annotations

import time

from stampc_core.arrays import Array
from stampc_core.errors import TargetError
from stampc_core.link.orders import describe
from stampc_core.link.retargeting import Retargeting, Target, by_name, heading_for
from stampc_core.link.sampling import Sampling
from stampc_core.link.triggering import Trigger
from stampc_core.problem.problem import Setpoint, Simulation
from stampc_core.problem.steady import Equilibria
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.link_status import RunTarget, StatusExchange

_HOLDING = "target unknown"
_LONGEST_DISCOVERY = 5.0  # s


class Takeover:
    """Chooses a controller's first target, and tells the actuator of every later one.

    Attributes:
        is_settled: Whether the first target has been chosen.
        begun: The step at which the run began, under this controller or an earlier one.
    """

    def __init__(
        self, node: LinkNode, retargeting: Retargeting, status: StatusExchange, lockstep: bool
    ) -> None:
        self.is_settled, self.begun = False, 0
        self._node, self._retargeting, self._status = node, retargeting, status
        self._waiting_since: float | None = None
        self._why_hold = self._holding = ""
        self._announced, self._lockstep = False, lockstep
        self._own = by_name(node.problem, node.problem.setpoint.state)
        self._equilibria = Equilibria(node.problem)
        # In lockstep no message is lost, and waiting would make the run depend on the machine.
        retargeting.permit = lambda route: self._is_kept(route.target) or lockstep

    def missing(self) -> str:
        """Return a message while the actuator's copy may be on its way, and then ""."""
        self._waiting_since = self._waiting_since or time.monotonic()
        patient = time.monotonic() - self._waiting_since < _LONGEST_DISCOVERY
        if self._status.heard or not (patient or self._status.is_mutual):
            return ""
        return "the actuator has not yet said whether a target is in force"

    def resume(self, simulation: Simulation | None) -> int | None:
        """Take up the actuator's copy, if it has one. Return the step at which that run began."""
        node, kept = self._node, self._status.theirs
        if kept is None:
            return None
        begun = node.grid.step_at(kept.start)
        if simulation and not 0 <= node.grid.step_at(node.now()) - begun < simulation.steps:
            self.is_settled = True  # that simulation is over, and a new one begins
            return None
        try:
            if kept.target != self._own:
                self._retargeting.resume(kept.target)
        except TargetError as error:
            self._why_hold = f"the target in force was refused: {error}"
        else:
            self.is_settled = True
            text = f"carrying on to the target in force, {describe(kept.target)}"
            node.publish_event_now("target", text)
        return begun

    def may_trigger(self, sampling: Sampling) -> bool:
        """Settle the first target, from a complete sample."""
        if self.is_settled:
            return True
        assert sampling.report is not None and sampling.state is not None
        if sampling.report.plan_id and not self._why_hold:
            self._why_hold = "the actuator has played plans, but does not know their target"
        # In lockstep the first trigger itself takes up a waiting target.
        step = sampling.triggering.due
        wanted = {} if self._lockstep else self._retargeting.take_wanted(step)
        if not (wanted or self._why_hold):
            self.is_settled = True
            self._node.get_logger().info(f"a new run, to the file's target, {describe(self._own)}")
            return True
        try:
            self._set_out(sampling.state, wanted)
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
        if wanted:
            self._node.publish_event_now("target", heading_for(wanted, route))
        else:
            self._holding = f"{self._why_hold}; holding at {describe(target)} until a target comes"
            self._node.publish_event_now(_HOLDING, self._holding)

    def after_trigger(self, trigger: Trigger) -> None:
        """Tell the actuator of the first target, and show a hold until the next one."""
        if not self._announced:
            self._is_kept(trigger.target)
        elif trigger.follow_route and not trigger.reset:
            self._holding = ""
        self._node.note_concern(_HOLDING, self._holding)

    def _is_kept(self, setpoint: Setpoint) -> bool:
        """Tell the actuator of a target, and return whether it has repeated it or never will."""
        node = self._node
        told = RunTarget(by_name(node.problem, setpoint.state), node.grid.instant(self.begun))
        self._status.tell(told)
        self._announced = True
        return self._status.theirs == told or not self._status.is_mutual
