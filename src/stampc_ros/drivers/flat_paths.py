"""A nav_msgs/Path as plain numbers.

rclpy makes six objects for each pose, so decoding a planner's path can take longer than a step.
Reading its bytes directly is many times faster.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stampc_core.arrays import Array
from stampc_ros.stamps import count

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_HEADER = struct.Struct("<iII")  # seconds, nanoseconds, and the length of the frame with its zero
_COUNT = struct.Struct("<I")
_POSE_BYTES = 7 * 8


@dataclass(frozen=True, eq=False)
class FlatPath:
    """A path's own stamp, every frame that it names, and each pose's stamp and row of numbers."""

    stamp: int
    frames: frozenset[str]
    stamps: list[int]
    poses: Array


def pose_rows(poses: Iterable[Any]) -> Array:
    """Return the position's x, y, z and the quaternion's x, y, z, w of each Pose."""
    parts = ((pose.position, pose.orientation) for pose in poses)
    return np.array([(p.x, p.y, p.z, q.x, q.y, q.z, q.w) for p, q in parts]).reshape(-1, 7)


def flattened(path: Any) -> FlatPath:
    """Return the numbers of a decoded path."""
    headers = [path.header, *(each.header for each in path.poses)]
    own, *stamps = (count(header.stamp) for header in headers)
    frames = frozenset(header.frame_id for header in headers)
    return FlatPath(own, frames, stamps, pose_rows(each.pose for each in path.poses))


def flat_path(data: bytes) -> FlatPath | None:
    """Return the numbers of a serialised path, or None unless it is sound little-endian CDR."""
    if data[:2] != _LITTLE_ENDIAN_CDR:
        return None
    try:
        return _parsed(data[4:])
    except (struct.error, ValueError):
        return None


def _parsed(body: bytes) -> FlatPath:
    """Walk through the fields. CDR starts each number at a multiple of its size."""
    frames: set[bytes] = set()

    def header(start: int, alignment: int) -> tuple[int, int]:
        seconds, nanoseconds, length = _HEADER.unpack_from(body, start)
        end = start + _HEADER.size + length
        frames.add(body[end - length : end])
        return seconds * 10**9 + nanoseconds, end + -end % alignment

    own, place = header(0, alignment=4)
    (rows,), place = _COUNT.unpack_from(body, place), place + _COUNT.size
    stamps, poses = [], []
    for _ in range(rows):
        stamp, start = header(place, alignment=8)
        place = start + _POSE_BYTES
        stamps.append(stamp)
        poses.append(body[start:place])
    names = frozenset(frame.partition(b"\0")[0].decode() for frame in frames)
    return FlatPath(own, names, stamps, np.frombuffer(b"".join(poses), "<f8").reshape(rows, 7))
