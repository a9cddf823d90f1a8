"""Which of a robot's quantities each of the problem's states is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import casadi
import numpy as np

from cart_sim.readings import SPEED, TURN_RATE, YAW, DriverReading, ReadingKey, X, Y
from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_core.problem.problem import Problem
from stampc_core.problem.wording import suggestion
from stampc_ros.drivers.sensor import Source

_ODOMETRY = {
    "pose.pose.position.x": X,
    "pose.pose.position.y": Y,
    "pose.pose.orientation.yaw": YAW,
    "twist.twist.linear.x": SPEED,
    "twist.twist.angular.z": TURN_RATE,
}


@dataclass(frozen=True)
class _Scaled:
    """A state that is `scale * (quantity - zero)`."""

    quantity: ReadingKey
    zero: float
    scale: float


class StateMap:
    """A measured state is what the drivers file says. The rate of a joint's position is its speed.

    Attributes:
        unknown: The states that are neither.
    """

    def __init__(
        self, problem: Problem, sources: Iterable[Source], joints: tuple[str, ...]
    ) -> None:
        self._names = [state.name for state in problem.states]
        self._known = {
            it.state: _Scaled(_quantity(it, joints), it.zero, it.scale) for it in sources
        }
        for position, speed in _rates(problem):
            if (known := self._known.get(position)) and speed not in self._known:
                joint, field = known.quantity
                if field == "position" or known.quantity == YAW:
                    rate = (joint, "velocity") if joint else TURN_RATE
                    self._known[speed] = _Scaled(rate, 0.0, known.scale)
        self.unknown = [name for name in self._names if name not in self._known]

    def state(self, reading: DriverReading) -> Array:
        """Return the problem's state, with NaN for what is `unknown`."""
        entries = (self._known.get(name) for name in self._names)
        return np.array(
            [
                it.scale * (reading.values[it.quantity] - it.zero) if it else math.nan
                for it in entries
            ]
        )

    def quantities(self, state: Array) -> dict[ReadingKey, float]:
        """Return the quantities that give a state, which undoes `state`."""
        values = dict(zip(self._names, state.tolist(), strict=True))
        return {it.quantity: it.zero + values[name] / it.scale for name, it in self._known.items()}


def _quantity(source: Source, joints: tuple[str, ...]) -> ReadingKey:
    key, field = f"sensors.{source.topic}.states.{source.state}", source.path.text
    known = ("position", "velocity") if source.joint else tuple(_ODOMETRY)
    if field not in known:
        raise ProblemError(f"MuJoCo's drivers fill in only {', '.join(known)}", key)
    if source.joint and source.joint not in joints:
        cause = f"the MuJoCo model has no hinge or slider '{source.joint}'"
        raise ProblemError(f"{cause}; {suggestion(source.joint, joints)}", key)
    return (source.joint, field) if source.joint else _ODOMETRY[field]


def _rates(problem: Problem) -> Iterator[tuple[str, str]]:
    """Yield each pair of states of which the second is the first one's derivative."""
    if problem.derivative is None:
        return
    symbols = problem.derivative.sx_in()
    rates = problem.derivative(*symbols)
    for row, position in enumerate(problem.states):
        for column, speed in enumerate(problem.states):
            if casadi.is_equal(rates[row], symbols[0][column]):
                yield position.name, speed.name
