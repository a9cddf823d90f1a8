"""What a controller checks before a run starts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from stampc_core.arrays import Array
from stampc_core.link.grid import nanoseconds
from stampc_core.link.sampling import Timing
from stampc_core.problem.problem import Problem
from stampc_ros import topics
from stampc_ros.nodes.actuator_link import Handshake
from stampc_ros.nodes.parameters import ControllerParameters

if TYPE_CHECKING:
    from stampc_core import Controller

_TIME_TO_SUBSCRIBE = nanoseconds(0.025)  # what discovery can take on one host


def timing_trial(problem: Problem, controller: Controller) -> int:
    """Time a first trigger at the start and at the target, and return the longer in nanoseconds.

    A run spends most of its time at the target, where a solve can be much slower. The controller
    is left reset.
    """

    def seconds(state: Array) -> float:
        decision = controller.step(state)
        controller.reset()
        return decision.seconds

    starts = [problem.simulation.initial_state] if problem.simulation else []
    # A first try includes imports, which the run will not repeat.
    times = (min(seconds(state), seconds(state)) for state in (*starts, problem.setpoint.state))
    return nanoseconds(max(times))


def timing_warnings(
    timing: Timing, solve_time: int, actuator: Handshake, by_request: bool
) -> Iterator[str]:
    """Yield a warning for a slow solve, clocks that differ, or too little time to subscribe."""
    if diagnosis := timing.diagnose(solve_time + actuator.round_trip):
        yield diagnosis
    if abs(actuator.skew) - actuator.round_trip // 2 > timing.grace // 4:
        yield f"the actuator's clock is off by {actuator.skew / 1e6:+.1f} ms: synchronise the hosts"
    if not by_request and min(timing.lead, timing.grid.period // 2) < _TIME_TO_SUBSCRIBE:
        yield (
            f"subscribing can take {_TIME_TO_SUBSCRIBE / 1e6:g} ms, more than the lead or half "
            "the period, so samples may be missed; use sampling: request"
        )


def missing_peer(node: Any, options: ControllerParameters) -> str:
    """Return a message if the run still waits for cart_sim or the recorder, or else ""."""
    if options.simulated and not node.count_publishers(node.resolve_topic_name(topics.TRUTH)):
        return "cart_sim is not there, or has not yet found the other nodes"
    return str(node.missing_recorder())
