"""References from a trajectory_msgs/JointTrajectory."""

from __future__ import annotations

import functools
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.link.grid import nanoseconds
from stampc_core.link.orders import Order
from stampc_core.problem.problem import Problem
from stampc_core.problem.tracking import checked_trajectory
from stampc_core.problem.wording import quoted, suggestion
from stampc_core.references import Changes, Trajectory
from stampc_ros.drivers.headers import Arrival, HeaderRule, check_span
from stampc_ros.drivers.signals import SignalField, check_numbers, check_rising, signals_at
from stampc_ros.stamps import count

JOINT_FIELDS = ("position", "velocity")
_MOST_PIECES = 32  # of one segment
_MOST_POINTS = 100_000  # beyond which segments are not divided


@dataclass(frozen=True, eq=False)
class Waypoints:
    """Times in seconds, and tables (points, joints) of which the message may lack one."""

    joints: tuple[str, ...]
    times: Array
    positions: Array | None
    velocities: Array | None


@dataclass(frozen=True, eq=False)
class JointTrajectoryReader:
    """Reads a trajectory by joint name. An empty one is a stop.

    It begins at the sample, if its first point is still to come. A joint that it does not name is
    held at its sample.
    """

    type: Any
    problem: Problem
    signals: tuple[SignalField, ...]
    rule: HeaderRule

    def read(self, message: Any, arrival: Arrival) -> Order:
        """Return the order in a message, or raise InputError."""
        joints = self._checked_joints(message.joint_names)
        if not message.points:
            return Order(Changes(stop=True))
        if not joints:
            raise InputError("it has points, but no joint_names")
        self.rule.check_frames([message.header.frame_id], arrival, required=False)
        offsets = [count(point.time_from_start) for point in message.points]
        tables = (_table(message, field) for field in ("positions", "velocities"))
        points = Waypoints(joints, np.array(offsets) / 1e9, *tables)
        self._check_complete(points)
        if start := count(message.header.stamp) if self.rule.uses_stamps else 0:
            check_span(start, start + offsets[-1], arrival)
        origin = start / nanoseconds(self.problem.period) if start else None
        given = checked_trajectory(self.problem, points.times, self._columns(points))
        return Order(Changes(given), origin, functools.partial(self._from_sample, points))

    def _checked_joints(self, names: list[str]) -> tuple[str, ...]:
        known = dict.fromkeys(str(each.joint) for each in self.signals)
        for name, times in Counter(names).items():
            if name not in known:
                raise InputError(f"unknown joint {quoted(name)}; {suggestion(name, known)}")
            if times > 1:
                raise InputError(f"it names the joint {quoted(name)} {times} times")
        return tuple(names)

    def _check_complete(self, points: Waypoints) -> None:
        check_rising(points.times, "point")
        if points.times[0] < 0:
            raise InputError(f"the time_from_start of point 0 is negative, {points.times[0]:g} s")
        placed = (self._signal(joint, "position") for joint in points.joints)
        if points.positions is None and (points.velocities is None or any(placed)):
            raise InputError("its points have no positions")

    def _signal(self, joint: str, field: str) -> SignalField | None:
        return next((it for it in self.signals if (it.joint, it.field) == (joint, field)), None)

    def _columns(self, points: Waypoints) -> dict[str, Array]:
        tables = {"position": points.positions, "velocity": points.velocities}
        return {
            each.name: each.converted(table[:, points.joints.index(each.joint)])
            for each in self.signals
            if each.joint in points.joints and (table := tables[each.field]) is not None
        }

    def _from_sample(self, points: Waypoints, state: Array, elapsed: float) -> Trajectory:
        signals = signals_at(self.problem, state)
        if points.times[0] > elapsed:
            points = self._led_in(points, signals, elapsed)
        dense = _interpolated(points, self.problem.period)
        if dense.velocities is not None and dense.positions is not None:
            # The last position is held, so its velocity ends.
            keeps = [self._signal(joint, "position") is None for joint in points.joints]
            keeps = [it and points.velocities is not None for it in keeps]
            dense = _with_row(dense, dense.positions[-1], dense.velocities[-1] * keeps)
        columns = self._columns(dense)
        for each in self.signals:
            held = signals[each.name] if each.field == "position" else -each.scale * each.zero
            if each.joint not in points.joints and math.isfinite(held):
                columns[each.name] = np.full(len(dense.times), held)
        return checked_trajectory(self.problem, dense.times, columns).since(elapsed)

    def _led_in(self, points: Waypoints, signals: dict[str, float], elapsed: float) -> Waypoints:
        """Put the sample before the first point. Until the trajectory's start, it is held."""
        angles = {state.name for state in self.problem.states if state.angle}

        def extended(table: Array | None, field: str) -> Array | None:
            if table is None:
                return None
            row = table[0].copy()
            for column, joint in enumerate(points.joints):
                if (signal := self._signal(joint, field)) is not None:
                    gap = np.nan_to_num(
                        signal.field_value(signals) - row[column], posinf=0, neginf=0
                    )
                    is_periodic = signal.wrap or signal.name in angles
                    turn = math.tau / (1 if signal.wrap else abs(signal.scale))
                    row[column] += math.remainder(gap, turn) if is_periodic else gap
            is_waiting = elapsed < 0 and field == "velocity"
            return np.vstack([0 * row if is_waiting else row, table])

        # A start that is still to come stays at time 0, and the first row holds before it.
        times = np.concatenate([[max(elapsed, 0)], points.times])
        tables = extended(points.positions, "position"), extended(points.velocities, "velocity")
        return Waypoints(points.joints, times, *tables)


def _table(message: Any, field: str) -> Array | None:
    """Return one field of every point, or None if none has it. Raises InputError."""
    rows, width = [getattr(point, field) for point in message.points], len(message.joint_names)
    if not any(map(len, rows)):
        return None
    for index, row in enumerate(rows):
        if len(row) != width:
            raise InputError(f"point {index} has {len(row)} {field} for {width} joint_names")
    table = np.array(rows, dtype=np.float64)
    check_numbers(table, f"'{field}' of point {{}}")
    return table


def _with_row(points: Waypoints, positions: Array, velocities: Array) -> Waypoints:
    """Add a point at the time of the last, which makes a jump."""
    assert points.positions is not None and points.velocities is not None
    return replace(
        points,
        times=np.append(points.times, points.times[-1]),
        positions=np.vstack([points.positions, positions]),
        velocities=np.vstack([points.velocities, velocities]),
    )


def _interpolated(points: Waypoints, period: float) -> Waypoints:
    """Return points about a period apart, on cubics if there are velocities, and else on lines.

    Each segment keeps both its ends, since the slope of a line jumps there.
    """
    if points.positions is None:
        return points
    positions, spans = points.positions, np.diff(points.times)
    most = min(max(_MOST_POINTS // len(points.times), 1), _MOST_PIECES)
    pieces = np.ceil(spans / period - 1e-6).clip(1, most).astype(int)
    segment = np.repeat(np.arange(len(spans)), pieces + 1)
    counts = np.arange(len(segment)) - np.searchsorted(segment, segment)
    s, span = (counts / pieces[segment])[:, None], spans[segment, None]
    rise = positions[segment + 1] - positions[segment]
    slope = rise / np.where(span > 0, span, np.inf)
    ends = points.velocities
    # By how much the velocity at each end exceeds the slope. This gives Hermite's cubic.
    a, b = (0, 0) if ends is None else (ends[segment] - slope, ends[segment + 1] - slope)
    between = positions[segment] + s * rise + span * s * (1 - s) * (a * (1 - s) - b * s)
    speeds = slope + a * (1 - s) * (1 - 3 * s) + b * s * (3 * s - 2)
    times = np.minimum(points.times[segment] + (s * span).ravel(), points.times[segment + 1])
    return Waypoints(
        points.joints,
        np.concatenate([points.times[:1], times]),
        np.vstack([positions[:1], between]),
        np.vstack([0 * positions[:1] if ends is None else ends[:1], speeds]),
    )
