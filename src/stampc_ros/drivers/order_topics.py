"""Checks the sections `references` and `online` of a drivers file, and makes their readers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from stampc_core.errors import ProblemError
from stampc_core.link.orders import Order
from stampc_core.problem.problem import Problem
from stampc_core.problem.tracking import signal_names
from stampc_core.problem.wording import quoted, suggestion
from stampc_ros import topics
from stampc_ros.drivers import sections
from stampc_ros.drivers.fields import header_over, message_type, type_name
from stampc_ros.drivers.headers import Arrival, HeaderRule
from stampc_ros.drivers.joint_speeds import unmeasured_speeds
from stampc_ros.drivers.joint_trajectories import JOINT_FIELDS, JointTrajectoryReader
from stampc_ros.drivers.online_values import OnlineReader
from stampc_ros.drivers.poses import AXES, PathReader, PoseReader
from stampc_ros.drivers.sensor import Source
from stampc_ros.drivers.signals import SignalField
from stampc_ros.drivers.sources import axis_of, odometry_topic, source_of, under

_JOINTS = "trajectory_msgs/msg/JointTrajectory"
_PATH = "nav_msgs/msg/Path"
_POSE = "geometry_msgs/msg/PoseStamped"
_JOINT_FIELD_OF = {
    **dict.fromkeys(["position", "positions"], "position"),
    **dict.fromkeys(["velocity", "velocities"], "velocity"),
}


class OrderReader(Protocol):
    """Turns one topic's messages into orders."""

    @property
    def type(self) -> Any:
        """The message class."""

    def read(self, message: Any, arrival: Arrival) -> Order:
        """Return the order in a message, or raise InputError with the reason for refusing it."""


def order_readers(
    file: sections.DriversSection, problem: Problem, sources: Sequence[Source]
) -> dict[str, OrderReader]:
    """Return a reader for each topic of both sections. `sources` are those of the states."""
    readers: dict[str, OrderReader] = {}
    for topic, reference in file.references.items():
        with under("references", topic):
            readers[topic] = _reference(reference, problem, sources)
            _check_topic(topic, readers[topic], file)
    for topic, online in file.online.items():
        with under("online", topic):
            if topic in readers:
                raise ProblemError("this topic is also under 'references'")
            readers[topic] = _online(topic, online, problem, odometry_topic(sources) is not None)
            _check_topic(topic, readers[topic], file)
    return readers


def _check_topic(topic: str, reader: OrderReader, file: sections.DriversSection) -> None:
    if topic in file.commands:
        raise ProblemError("this topic is also a command")
    if topic in file.sensors and message_type(file.sensors[topic].type) is not reader.type:
        raise ProblemError(f"this topic is also a sensor, of the type {file.sensors[topic].type}")
    if topic in topics.RECORDED and message_type(topics.RECORDED[topic]) is not reader.type:
        raise ProblemError(
            f"stampc has a topic '{topic}' of its own: call this one NAME here, and launch with "
            f"remap:={topic}:=mpc/{topic},NAME:={topic}"
        )


def _reference(
    section: sections.ReferenceTopicSection, problem: Problem, sources: Sequence[Source]
) -> OrderReader:
    with under("type"):
        root = message_type(section.type)
        kind = type_name(root)
        if kind not in (_JOINTS, _PATH, _POSE):
            raise ProblemError(f"a reference is a {_JOINTS}, a {_PATH} or a {_POSE}")
    for key in sorted(section.model_fields_set & {"speed", "heading"} if kind != _PATH else ()):
        raise ProblemError(f"only a {_PATH} has this key", key)
    with under("signals"):
        derived = _joint_fields(problem, sources) if kind == _JOINTS else _pose_fields(sources)
        signals = _signals(section, problem, derived, kind == _JOINTS)
    uses_stamps = section.stamp is None
    if kind == _JOINTS:  # joint values lie in no frame, and MoveIt names its planning frame
        rule = HeaderRule(section.frame or sections.ANY_FRAME, uses_stamps)
        return JointTrajectoryReader(root, problem, signals, rule)
    if section.frame is None and odometry_topic(sources) is None:
        raise ProblemError("missing; no sensor gives a position, so name the poses' frame", "frame")
    rule = HeaderRule(section.frame, uses_stamps)
    if kind == _POSE:
        return PoseReader(root, problem, signals, rule)
    if all(each.field == "yaw" for each in signals):
        raise ProblemError("a path needs a signal for x, y or z", "signals")
    return PathReader(root, problem, signals, rule, section.speed, section.heading)


def _signal_field(source: Source, field: str) -> SignalField:
    return SignalField(source.state, field, source.joint, source.zero, source.scale, source.wrap)


def _pose_fields(sources: Sequence[Source]) -> list[SignalField]:
    """Return the states that the odometry's pose gives. Another sensor has another frame."""
    odometry = odometry_topic(sources)
    axes = ((source, axis_of(source)) for source in sources if source.topic == odometry)
    return [_signal_field(source, axis) for source, axis in axes if axis]


def _joint_fields(problem: Problem, sources: Sequence[Source]) -> list[SignalField]:
    fields = ((it, _JOINT_FIELD_OF.get(it.path.segments[-1].name)) for it in sources if it.joint)
    given = [_signal_field(source, field) for source, field in fields if field]
    return [*given, *unmeasured_speeds(problem, given)]


def _signals(
    section: sections.ReferenceTopicSection,
    problem: Problem,
    derived: list[SignalField],
    of_joints: bool,
) -> tuple[SignalField, ...]:
    """Return the signals that the section lists, or else those derived from the sensors."""
    signals = [] if section.signals else derived
    for name, entry in (section.signals or {}).items():
        with under(name):
            signals.append(_listed(name, entry, problem, derived, of_joints))
    if not signals:
        what = "a joint's position or velocity" if of_joints else "the position of a pose"
        raise ProblemError(f"missing; no state is read from {what}, so list what it sets")
    first: dict[tuple[str | None, str], str] = {}
    for each in signals:
        if (other := first.setdefault((each.joint, each.field), each.name)) != each.name:
            raise ProblemError(f"{other} and {each.name} would both follow {each.field}; list one")
    return tuple(signals)


def _listed(
    name: str,
    entry: sections.SourceSection,
    problem: Problem,
    derived: list[SignalField],
    of_joints: bool,
) -> SignalField:
    """Check one entry. A state that is measured from the same field keeps its zero and scale."""
    known, fields = signal_names(problem), JOINT_FIELDS if of_joints else AXES
    if name not in known:
        raise ProblemError(f"neither a state nor under cost.outputs; {suggestion(name, known)}")
    if entry.field not in fields:
        raise ProblemError(f"expected one of {', '.join(fields)}, not {quoted(entry.field)}")
    if of_joints != (entry.joint is not None):
        raise ProblemError("name the joint" if of_joints else "a pose has no joints", "joint")
    plain = SignalField(name, entry.field, entry.joint, wrap=entry.field == "yaw")
    base = next((it for it in derived if (it.name, it.field) == (name, entry.field)), plain)
    given = entry.model_fields_set
    zero = entry.zero if "zero" in given else base.zero
    scale = entry.scale if "scale" in given else base.scale
    wrap = base.wrap if entry.wrap is None else entry.wrap
    return SignalField(name, entry.field, entry.joint, zero, scale, wrap)


def _online(
    topic: str, section: sections.OnlineTopicSection, problem: Problem, has_odometry: bool
) -> OnlineReader:
    with under("type"):
        root = message_type(section.type)
    fields = []
    for name, entry in section.values.items():
        with under("values", name):
            if name not in problem.online:
                advice = suggestion(name, problem.online)
                raise ProblemError(f"the problem has no such online value; {advice}")
            source = source_of(name, topic, root, entry)
            fields.append((source, header_over(root, source.path)))
    if section.frame not in (None, sections.ANY_FRAME) and not any(it for _, it in fields):
        raise ProblemError("these fields have no header that could name a frame", "frame")
    frame = section.frame or (None if has_odometry else sections.ANY_FRAME)
    return OnlineReader(root, problem, tuple(fields), HeaderRule(frame, section.stamp is None))
