"""The messages that carry one input to the drivers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stampc_core.arrays import Array
from stampc_ros.drivers.fields import FieldPath


@dataclass(frozen=True)
class InputField:
    """A field that carries `zero + scale * inputs[index]`."""

    path: FieldPath
    index: int
    zero: float = 0.0
    scale: float = 1.0

    def content(self, inputs: Array, stopping: bool) -> Any:
        """Return what the field holds."""
        return self.zero + self.scale * float(inputs[self.index])


@dataclass(frozen=True)
class ConstantField:
    """A field that holds `value` under a plan, and `stop` along with the stop input."""

    path: FieldPath
    value: Any
    stop: Any

    def content(self, inputs: Array, stopping: bool) -> Any:
        """Return what the field holds."""
        return self.stop if stopping else self.value


@dataclass(frozen=True)
class CommandTopic:
    """A command topic, how to fill in its message, and the driver's node if it is named."""

    topic: str
    type: Any
    fields: tuple[InputField | ConstantField, ...]
    stamp: FieldPath | None
    node: str | None = None

    def message(self, inputs: Array, now_ns: int, stopping: bool) -> Any:
        """Return the message. Its stamp is the present time, since drivers time out by it."""
        message = self.type()
        for field in self.fields:
            field.path.write(message, field.content(inputs, stopping))
        if self.stamp:
            stamp = self.stamp.read(message)
            stamp.sec, stamp.nanosec = divmod(now_ns, 10**9)
        return message


class DriverCommands:
    """Turns an input into a message for each command topic.

    Attributes:
        topics: The message class of each topic to publish on.
        nodes: The driver's node, for each topic that names one.
        resend_period: The seconds after which a held input is sent again, or None for never.
        stop_leaves_model: Whether a stop also changes a constant, such as the forward speed. The
            problem's model then does not describe the steps that had the stop input.
    """

    def __init__(self, commands: Sequence[CommandTopic], resend_period: float | None) -> None:
        self.topics = {command.topic: command.type for command in commands}
        self.nodes = {command.topic: command.node for command in commands if command.node}
        self.resend_period = resend_period
        self.stop_leaves_model = any(
            isinstance(field, ConstantField) and field.stop != field.value
            for command in commands
            for field in command.fields
        )
        self._commands = tuple(commands)

    def messages(self, inputs: Array, now_ns: int, stopping: bool) -> list[tuple[str, Any]]:
        """Return pairs of a topic and its message. `stopping` says that this is the stop input."""
        return [(c.topic, c.message(inputs, now_ns, stopping)) for c in self._commands]
