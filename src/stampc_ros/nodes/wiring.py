"""What a node measures and commands: a robot's drivers, or else stampc's own two topics."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from std_msgs.msg import Float64MultiArray

import stampc_ros.msg as msg
from stampc_core.arrays import Array, frozen
from stampc_core.link.sampler import Measurement, SampleSource, longest_gap
from stampc_core.link.sampling import SampleError, other_clock
from stampc_core.problem.problem import Problem, is_measured
from stampc_ros import topics
from stampc_ros.drivers import load_drivers
from stampc_ros.drivers.order_topics import OrderReader
from stampc_ros.nodes.conversion import flat
from stampc_ros.stamps import count


class Sensor(SampleSource, Protocol):
    """Makes samples of the state from messages.

    Attributes:
        frame: The odometry's, or "" while that is not known.
    """

    frame: str

    @property
    def topics(self) -> Mapping[str, Any]:
        """The message class of each topic to subscribe to."""

    def on_message(self, topic: str, message: Any, received_ns: int) -> None:
        """Take in a message."""


class Commands(Protocol):
    """Makes the messages that carry an input."""

    @property
    def topics(self) -> Mapping[str, Any]:
        """The message class of each topic to publish on."""

    @property
    def nodes(self) -> Mapping[str, str]:
        """The driver's node, for each topic on which it is known."""

    @property
    def resend_period(self) -> float | None:
        """The seconds after which a held input is sent again, or None."""

    @property
    def stop_leaves_model(self) -> bool:
        """Whether stopping changes more than the inputs."""

    def messages(self, inputs: Array, now_ns: int, stopping: bool) -> Iterable[tuple[str, Any]]:
        """Return pairs of a topic and its message."""


def wire(
    drivers: str, problem: Problem, simulated_time: bool, warn: Callable[[str], object]
) -> tuple[Sensor, Commands, Mapping[str, OrderReader]]:
    """Return the sensor, the commands and the readers of orders, from a drivers file if named."""
    if not drivers:
        return StateSensor(problem, simulated_time), ArrayCommands(), {}
    loaded = load_drivers(drivers, problem)
    for warning in loaded.warnings:
        warn(warning)
    return loaded.sensor, loaded.commands, loaded.readers


class StateSensor:
    """Reads whole states from the `state` topic."""

    def __init__(self, problem: Problem, simulated_time: bool) -> None:
        self._simulated_time, self.frame = simulated_time, ""
        self.topics = {topics.STATE: msg.State}
        self._names = [state.name for state in problem.states]
        self._measured = is_measured(problem)
        self._received: deque[tuple[int, int, Array]] = deque(maxlen=512)

    @property
    def latest(self) -> int | None:
        """When the last message was measured, if there was one."""
        return self._received[-1][0] if self._received else None

    @property
    def spacing(self) -> int | None:
        """The longest wait between two messages, if there were two."""
        return longest_gap(received for _, received, _ in self._received)

    def on_message(self, topic: str, message: Any, received_ns: int) -> None:
        """Take in a message. One with no stamp counts as measured on arrival."""
        self._received.append(
            (count(message.stamp) or received_ns, received_ns, frozen(message.values))
        )

    def sample(self, at_ns: int, tolerance_ns: int, skew_ns: int | None = None) -> Measurement:
        """Return the state nearest to an instant, and its age, or raise SampleError."""
        if not self._received:
            raise SampleError(f"the topic '{topics.STATE}' is silent")
        measured, received, values = min(self._received, key=lambda entry: abs(entry[0] - at_ns))
        if abs(measured - at_ns) > tolerance_ns:
            raise SampleError(
                f"the nearest message on '{topics.STATE}' is {abs(measured - at_ns) / 1e9:.3g} s "
                f"from the step, and sample_tolerance is {tolerance_ns / 1e9:.3g} s"
                + other_clock(measured - received)
            )
        # Simulated time moves in jumps, so there a message may arrive before its own stamp.
        if measured - received > (skew_ns or tolerance_ns) and not self._simulated_time:
            raise SampleError(
                f"'{topics.STATE}' is stamped {(measured - received) / 1e9:.3g} s after it "
                f"arrives: synchronise the clocks{other_clock(measured - received)}"
            )
        if len(values) != len(self._names):
            raise SampleError(
                f"'{topics.STATE}' has {len(values)} values for {', '.join(self._names)}"
            )
        for index in np.flatnonzero(self._measured & ~np.isfinite(values)):
            raise SampleError(f"{self._names[index]} on '{topics.STATE}' is {values[index]}")
        ages = np.where(self._measured, (at_ns - measured) / 1e9, 0.0)
        return Measurement(np.where(self._measured, values, np.nan), ages)

    def clear(self) -> None:
        """Forget all messages."""
        self._received.clear()


class ArrayCommands:
    """Writes the inputs, in the problem's order, to the `command` topic."""

    resend_period = None
    stop_leaves_model = False

    def __init__(self) -> None:
        self.topics = {topics.COMMAND: Float64MultiArray}
        self.nodes: dict[str, str] = {}

    def messages(self, inputs: Array, now_ns: int, stopping: bool) -> Iterable[tuple[str, Any]]:
        """Return the one message."""
        return [(topics.COMMAND, Float64MultiArray(data=flat(inputs)))]
