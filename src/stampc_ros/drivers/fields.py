"""Paths such as `twist.linear.x` or `data[2]` into a ROS message, checked against its type."""

from __future__ import annotations

import contextlib
import importlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stampc_core.errors import ProblemError
from stampc_core.problem.wording import quoted, suggestion

TIME = "builtin_interfaces/Time"
QUATERNION = "geometry_msgs/Quaternion"
ANGLES = ("roll", "pitch", "yaw")
REALS = ("double", "float")
INTEGER = re.compile(r"(u?)int(\d+)")
LONGEST_ARRAY = 10_000


class UnreadableError(Exception):
    """A message has no usable value in a field. The text completes "the field ..."."""


@dataclass(frozen=True, eq=False)
class DescribedType:
    """Stands for a message class where there is no ROS. Paths can be checked against it and read.

    Attributes:
        name: As `package/msg/Name`.
        fields: For it and each type within it, by `package/Name`, its fields as rclpy gives them.
    """

    name: str
    fields: Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class PathSegment:
    """One field of a path, with its element type, and the index if it is an array."""

    name: str
    kind: str
    index: int | None = None
    capacity: int | None = None


@dataclass(frozen=True)
class FieldPath:
    """A path that exists in a message type. `angle` names an Euler angle of its quaternion."""

    text: str
    segments: tuple[PathSegment, ...]
    angle: str | None = None

    @property
    def kind(self) -> str:
        """The type at the end of the path, in ROS's spelling."""
        return "double" if self.angle else self.segments[-1].kind

    def read(self, message: Any) -> Any:
        """Return the value. Raises UnreadableError if an array is too short for it."""
        value = message
        for segment in self.segments:
            value = getattr(value, segment.name)
            if segment.index is not None:
                if segment.index >= len(value):
                    raise UnreadableError(f"is missing: {segment.name} has {len(value)} entries")
                value = value[segment.index]
        return euler_angle(value, self.angle) if self.angle else value

    def write(self, message: Any, value: Any) -> None:
        """Set the value, lengthening arrays as far as needed."""
        *way, last = self.segments
        for segment in way:
            whole = segment.index is None
            message = (
                getattr(message, segment.name) if whole else _grown(message, segment)[segment.index]
            )
        if last.index is None:
            setattr(message, last.name, value)
        else:
            _grown(message, last)[last.index] = value


def _grown(message: Any, segment: PathSegment) -> Any:
    entries = getattr(message, segment.name)
    while len(entries) <= (segment.index or 0):
        if "/" in segment.kind:
            entries.append(message_type(segment.kind)())
        else:
            entries.append("" if "string" in segment.kind else False)
    return entries


def euler_angle(quaternion: Any, angle: str) -> float:
    """Return roll, pitch or yaw about the fixed axes x, y, z. The length does not matter."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    square = x * x + y * y + z * z + w * w
    if not 1e-12 < square < math.inf:
        raise UnreadableError(f"has no value: the quaternion is ({x:g}, {y:g}, {z:g}, {w:g})")
    if angle == "yaw":
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if angle == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / square)))


def split_type_name(name: str) -> tuple[str, str]:
    """Return the package and the name in `package/msg/Name` or `package/Name`."""
    match = re.fullmatch(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Za-z]\w*)", name)
    if not match:
        raise ProblemError(f"expected a type such as std_msgs/msg/Float64, not {quoted(name)}")
    return match[1], match[2]


def message_type(name: str) -> Any:
    """Return the class of `package/msg/Name`, which may be written `package/Name`."""
    package, short = split_type_name(name)
    try:
        module = importlib.import_module(f"{package}.msg")
    except ImportError:
        raise ProblemError(f"the package {package} is not installed, or not sourced") from None
    known = [key for key in dir(module) if hasattr(getattr(module, key), "SLOT_TYPES")]
    if short not in known:
        raise ProblemError(f"{package} has no message {quoted(short)}; {suggestion(short, known)}")
    return getattr(module, short)


def type_name(root: Any) -> str:
    """Return `package/msg/Name` for a message class, which undoes `message_type`."""
    if isinstance(root, DescribedType):
        return root.name
    return f"{root.__module__.partition('.')[0]}/msg/{root.__name__}"


def _fields_of(root: Any, kind: str) -> Mapping[str, str]:
    """Return the declared type of each field of `kind`, which is `root` or lies within it."""
    if isinstance(root, DescribedType):
        return root.fields[kind]
    return dict(message_type(kind).get_fields_and_field_types())


def parse_path(root: Any, text: str, whole_array: bool = False) -> FieldPath:
    """Check a path against a message class. With `whole_array` it ends at an array, unindexed."""
    kind = type_name(root).replace("/msg/", "/")
    parts = text.split(".")
    segments: list[PathSegment] = []
    for position, part in enumerate(parts, 1):
        last = position == len(parts)
        if kind == QUATERNION and part in ANGLES and last and not whole_array:
            return FieldPath(text, tuple(segments), part)
        segments.append(_segment(root, kind, part, whole_array and last))
        kind = segments[-1].kind
    return FieldPath(text, tuple(segments))


def _segment(root: Any, owner: str, part: str, whole_array: bool) -> PathSegment:
    match = re.fullmatch(r"(\w+)(?:\[(\d{1,9})\])?", part, re.ASCII)
    if not match:
        raise ProblemError(f"expected a field such as x or data[0], not {quoted(part)}")
    name, index = match[1], None if match[2] is None else int(match[2])
    if "/" not in owner:
        raise ProblemError(f"a {owner} has no field {quoted(name)}")
    fields = _fields_of(root, owner)
    if name not in fields:
        known = [*fields, *(ANGLES if owner == QUATERNION else ())]
        raise ProblemError(f"{owner} has no field {quoted(name)}; {suggestion(name, known)}")
    kind, capacity = _element(fields[name])
    if whole_array:
        if capacity is None or index is not None:
            raise ProblemError(f"with a joint, name a whole array such as position, not {part}")
    elif capacity is None:
        if index is not None:
            raise ProblemError(f"{name} is not an array")
    elif index is None:
        raise ProblemError(f"{name} is an array; name one entry, as in {name}[0]")
    elif index >= capacity:
        raise ProblemError(f"{name} has at most {capacity} entries, counted from 0")
    return PathSegment(name, kind, index, capacity)


def _element(declared: str) -> tuple[str, int | None]:
    """Split a declared type into that of one entry and the most entries, None for no array."""
    match = re.fullmatch(r"sequence<(.+?)(?:, (\d+))?>", declared) or re.fullmatch(
        r"(.+)\[(\d+)\]", declared
    )
    return (match[1], int(match[2] or LONGEST_ARRAY)) if match else (declared, None)


def header_over(root: Any, path: FieldPath) -> FieldPath | None:
    """Return the path of the header that is nearest above a field, if there is one."""
    parts = path.text.split(".")
    for depth in reversed(range(len(parts))):
        with contextlib.suppress(ProblemError):
            header = parse_path(root, ".".join([*parts[:depth], "header"]))
            if header.kind == "std_msgs/Header":
                return header
    return None


def own_stamp(root: Any) -> FieldPath | None:
    """Return the path of a message type's stamp, if it has one in a usual place."""
    fields = _fields_of(root, type_name(root).replace("/msg/", "/"))
    if fields.get("header") == "std_msgs/Header":
        return parse_path(root, "header.stamp")
    return parse_path(root, "stamp") if fields.get("stamp") == TIME else None
