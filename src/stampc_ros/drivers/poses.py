"""References from a geometry_msgs/PoseStamped or a nav_msgs/Path."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.link.grid import nanoseconds
from stampc_core.link.orders import Order
from stampc_core.problem.problem import Problem
from stampc_core.problem.tracking import checked_trajectory
from stampc_core.references import Changes, Trajectory
from stampc_ros.drivers import polylines
from stampc_ros.drivers.flat_paths import FlatPath, flattened, pose_rows
from stampc_ros.drivers.headers import Arrival, HeaderRule, check_span
from stampc_ros.drivers.signals import SignalField, check_numbers, check_rising, signals_at
from stampc_ros.stamps import count

AXES = ("x", "y", "z", "yaw")
_YAW = 3
_LENGTH_ERROR = 0.05  # of a quaternion; one that is typed with one digit passes
_TIE = 0.5  # s at the set speed; parts of a path that are this much further off are as near


def _with_yaws(table: Array, what: str) -> Array:
    """Return x, y, z and yaw for `pose_rows`, or raise InputError. `what` has {} for a row."""
    check_numbers(table, what)
    lengths = np.linalg.norm(table[:, 3:], axis=1)
    for row in np.flatnonzero(np.abs(lengths - 1) > _LENGTH_ERROR)[:1]:
        raise InputError(
            f"the quaternion of {what.format(row)} has the length {lengths[row]:.3g}, not 1"
        )
    x, y, z, w = table[:, 3:].T
    yaws = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.column_stack([table[:, :3], yaws])


def _trajectory(
    problem: Problem, signals: Sequence[SignalField], times: Array, table: Array
) -> Trajectory:
    columns = {each.name: each.converted(table[:, AXES.index(each.field)]) for each in signals}
    return checked_trajectory(problem, times, columns)


@dataclass(frozen=True, eq=False)
class PoseReader:
    """Reads a goal, which is a reference of one point."""

    type: Any
    problem: Problem
    signals: tuple[SignalField, ...]
    rule: HeaderRule

    def read(self, message: Any, arrival: Arrival) -> Order:
        """Return the order in a message, or raise InputError."""
        self.rule.check_frames([message.header.frame_id], arrival)
        self.rule.check_stamp(count(message.header.stamp), arrival)
        table = _with_yaws(pose_rows([message.pose]), "the pose")
        return Order(Changes(_trajectory(self.problem, self.signals, np.zeros(1), table)))


@dataclass(frozen=True, eq=False)
class PathReader:
    """Reads a path, timed by its poses' stamps or else by `speed`. An empty one is a stop.

    Attributes:
        heading: Whether the yaw comes from the "poses" or the path's "tangent". With "auto" it is
            the tangent if no pose before the last has a yaw, as when a planner sets none.
    """

    type: Any
    problem: Problem
    signals: tuple[SignalField, ...]
    rule: HeaderRule
    speed: float | None
    heading: str

    def read(self, message: Any, arrival: Arrival) -> Order:
        """Return the order in a Path or a FlatPath, or raise InputError."""
        path = message if isinstance(message, FlatPath) else flattened(message)
        if not path.stamps:
            return Order(Changes(stop=True))
        self.rule.check_frames(path.frames, arrival)
        table = self._with_heading(_with_yaws(path.poses, "pose {}"))
        if self.rule.uses_stamps and self._are_times(path.stamps, path.stamp):
            return self._timed(table, path.stamps, path.stamps[0] or path.stamp, arrival)
        self.rule.check_stamp(path.stamp, arrival)
        if len(table) == 1:
            return Order(Changes(_trajectory(self.problem, self.signals, np.zeros(1), table)))
        if self.speed is None:
            raise InputError("its poses have no times, and the drivers file gives it no 'speed'")
        # It is the same path whenever it comes, so a fixed origin makes a copy of it a repeat.
        lead_in = functools.partial(self._joined, table, self.speed)
        return Order(Changes(self._at_speed(table, self.speed)), 0.0, lead_in)

    def _are_times(self, stamps: list[int], own: int) -> bool:
        """Whether stamps are a schedule. Planners leave them unset, or stamp poses as they go."""
        is_copied = not stamps[0] and stamps[-1] == own
        is_long = max(stamps) - min(stamps) >= nanoseconds(self.problem.period)
        return is_long and all(stamps[1:]) and not is_copied

    def _timed(self, table: Array, stamps: list[int], start: int, arrival: Arrival) -> Order:
        times = (np.array(stamps) - stamps[0]) / 1e9
        check_rising(times, "pose")
        if start:
            check_span(start, start + stamps[-1] - stamps[0], arrival)
        origin = start / nanoseconds(self.problem.period) if start else None
        return Order(Changes(_trajectory(self.problem, self.signals, times, table)), origin)

    def _with_heading(self, table: Array) -> Array:
        is_unset = self.heading == "auto" and not table[:-1, _YAW].any()
        if self.heading == "tangent" or is_unset:
            last = table[-1, _YAW] if is_unset else 0.0
            table[:, _YAW] = polylines.directions(table[:, :2], default=table[-1, _YAW])
            table[-1, _YAW] = last or table[-1, _YAW]
        table[:, _YAW] = np.unwrap(table[:, _YAW])
        return table

    @property
    def _position(self) -> dict[int, SignalField]:
        """The signal for each column of a position that has one."""
        return {AXES.index(each.field): each for each in self.signals if each.field != "yaw"}

    def _at_speed(self, table: Array, speed: float) -> Trajectory:
        times = polylines.distances(table[:, [*self._position]]) / speed
        return _trajectory(self.problem, self.signals, times, table)

    def _joined(self, table: Array, speed: float, state: Array, _: float) -> Trajectory:
        """Return the way from a sample to the nearest point of a path, and on along the path."""
        signals, columns = signals_at(self.problem, state), [*self._position]
        here = np.array([each.field_value(signals) for each in self._position.values()])
        if not np.isfinite(here).all():  # an output need not be defined at every state
            return self._at_speed(table, speed)
        index, share = polylines.nearest(table[:, columns], here, tie=_TIE * speed)
        entry = table[index] + share * (table[index + 1] - table[index])
        rest = np.vstack([entry, entry, table[index + 1 :]])
        rest[0, columns] = here
        return self._at_speed(rest, speed)
