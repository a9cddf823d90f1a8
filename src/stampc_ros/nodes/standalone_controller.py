"""The controller with no actuator, for playing a bag into."""

from __future__ import annotations

from stampc_core.errors import InputError
from stampc_core.link.standalone import StandaloneLoop
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.controller_base import ControllerBase
from stampc_ros.nodes.parameters import ControllerParameters
from stampc_ros.nodes.start import missing_peer

_QUEUE_DEPTH = 1000  # a bag may be played faster than its triggers are solved


class StandaloneController(ControllerBase):
    """Connects `StandaloneLoop` to the sensors. It stays subscribed, and ignores the clock."""

    def __init__(self, node: LinkNode, options: ControllerParameters) -> None:
        if options.sampling == "request":
            raise InputError("a standalone controller has no actuator to request samples from")
        super().__init__(node, options)
        self._loop: StandaloneLoop | None = None

    def tick(self, now: int) -> None:
        """Start at the first state, and then trigger at each due step that the states reach."""
        self._subscribe(_QUEUE_DEPTH)
        self._intake.match_publishers()
        latest = self._node.sensor.latest or 0
        self._loop = self._loop or self._try_to_start(latest)
        if self._loop is None or self.sampling is None:
            return
        for trigger in self._loop.triggers():
            self._publish_plan(trigger)
            self._publish_trigger(trigger)
        self._publish_events(self.sampling, latest)

    def restart(self) -> None:
        """Start afresh, from whatever state is played next."""
        if self.sampling is not None:
            self._abandon_reference()
            self.sampling.restart(0)

    def _try_to_start(self, latest: int) -> StandaloneLoop | None:
        node = self._node
        missing = missing_peer(node, self._options) if latest else "no state has been played"
        if self._must_wait(missing):
            return None
        start = node.grid.step_from(latest - node.sampler.tolerance)
        self._schedule(start, start)
        sampling = self._start(start, grace=node.grid.period // 2, real_time=False)
        self._intake.open(took_over=False)
        self._log("running")
        return StandaloneLoop(node.problem, sampling, node.sampler, self.stamped)
