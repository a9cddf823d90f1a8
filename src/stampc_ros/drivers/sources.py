"""Checks the entries of a drivers file that read a number from a field."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from stampc_core.errors import ProblemError
from stampc_ros.drivers import sections
from stampc_ros.drivers.fields import INTEGER, REALS, FieldPath, parse_path, type_name
from stampc_ros.drivers.sensor import Source


@contextlib.contextmanager
def under(*keys: str) -> Iterator[None]:
    """Put keys in front of the key of an error."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(error.cause, ".".join(filter(None, (*keys, error.key)))) from None


def axis_of(source: Source) -> str | None:
    """Return "x", "y", "z" or "yaw", if a source reads that part of a pose."""
    *way, last = source.path.segments
    if source.path.angle:
        return "yaw" if source.path.angle == "yaw" else None
    is_position = way and (way[-1].kind == "geometry_msgs/Point" or way[-1].name == "translation")
    return last.name if is_position and last.name in ("x", "y", "z") else None


def odometry_topic(sources: Sequence[Source]) -> str | None:
    """Return the first sensor that gives a position, if any does."""
    return next((each.topic for each in sources if axis_of(each) in ("x", "y", "z")), None)


def source_of(name: str, topic: str, root: Any, entry: sections.SourceSection) -> Source:
    """Check an entry against the message class `root`."""
    if entry.joint is None and type_name(root) == "sensor_msgs/msg/JointState":
        raise ProblemError("joints come in any order, so give the name of one as 'joint'")
    path = parse_path(root, entry.field, whole_array=entry.joint is not None)
    if path.kind not in REALS and not INTEGER.fullmatch(path.kind):
        raise ProblemError(f"{path.text} is a {path.kind}, not a number")
    names = None if entry.joint is None else _joint_names(root, path)
    wrap = path.angle is not None if entry.wrap is None else entry.wrap
    return Source(name, topic, path, entry.joint, names, entry.zero, entry.scale, wrap)


def _joint_names(root: Any, array: FieldPath) -> FieldPath:
    """Find the list of names that orders an array: beside it, or else further out."""
    parts = array.text.split(".")
    for depth in reversed(range(len(parts))):
        for field in ("name", "joint_names"):
            with contextlib.suppress(ProblemError):
                names = parse_path(root, ".".join([*parts[:depth], field]), whole_array=True)
                if "string" in names.kind:
                    return names
    raise ProblemError("the message has no list 'name' or 'joint_names' to look it up in", "joint")
