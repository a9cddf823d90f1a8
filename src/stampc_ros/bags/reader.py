"""Reads the run in a bag, however the bag was recorded and whatever else it holds."""

from __future__ import annotations

import os
import struct
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from stampc_core.arrays import Array
from stampc_core.runs import Run
from stampc_core.runs.cues import Cues
from stampc_ros import topics
from stampc_ros.bags.definitions import FORMAT, typestore
from stampc_ros.bags.files import BagError, Files, Topic
from stampc_ros.bags.remapped import candidates, has_usual_name, namespace_of, usual_name
from stampc_ros.bags.robot import RobotMessages, assemble
from stampc_ros.stamps import count

_READ = tuple(name for name in topics.RECORDED if name not in (topics.PLAN, topics.TARGET))
_TOPICS_LISTED = 40
# Older releases of rosbags let the low-level errors through.
_UNDECODABLE = (SerdeError, struct.error, ValueError, AssertionError, IndexError)


@dataclass(frozen=True, eq=False)
class Recording:
    """What a bag says of one robot.

    Attributes:
        namespace: The robot's, such as "/" or "/left".
        version: The release of stampc that ran.
        cues: What the controller was given at each trigger, for a replay.
        warnings: What was missing, damaged or mended.
        readings: What the sensors read at each step, (steps + 1, states), with angles as recorded.
            NaN marks what was not read, so it holds neither estimates nor true states.
    """

    run: Run
    namespace: str
    version: str
    cues: Cues
    warnings: tuple[str, ...]
    readings: Array = field(default_factory=lambda: np.empty((0, 0)))


def read_bag(path: str | os.PathLike[str], namespace: str | None = None) -> Recording:
    """Read a rosbag2 folder or one of its files, without ROS and without changing it.

    Raises:
        BagError: If it is no bag, holds no run, or holds several and `namespace` does not choose.
    """
    from stampc_core.problem import parse_problem  # slow to import, and the recorder has no need

    wanted = None if namespace is None else "/" + namespace.strip("/")

    def usual_home(topic: Topic) -> str | None:
        usual = has_usual_name(topic) or usual_name(topic) == topics.RUN
        return namespace_of(topic) if usual and wanted in (None, namespace_of(topic)) else None

    files = Files(Path(path))
    robots, undecoded = _gather(files, usual_home, path)
    name = _choose(robots, wanted, files, path)
    own, notes = _own_topics(name, files.topics)
    # Which topics were remapped shows only once all are known, so such a bag is read twice.
    if own != {it for it in files.topics if usual_name(it) in _READ and usual_home(it) == name}:
        robots, undecoded = _gather(Files(Path(path)), dict.fromkeys(own, name).get, path)
        name = _choose(robots, wanted, files, path)
    first, *restarts = robots[name].announcements
    problem = parse_problem(first.problem, file=f"the problem in {path}")
    warnings = [*files.warnings, *notes]
    if undecoded[name]:
        warnings.append(f"left out {undecoded[name]:,} of the messages: they cannot be decoded")
    other = next((info for info in restarts if info.problem != first.problem), None)
    if other is not None:
        warnings.append("the controller restarted with another problem; only the first is read")
    until = None if other is None else count(other.start)
    made = assemble(robots[name], problem, until, {usual_name(topic) for topic in own})
    warnings += made.warnings
    return Recording(made.run, name, first.version, made.cues, tuple(warnings), made.readings)


def _gather(
    files: Files, home: Callable[[Topic], str | None], path: object
) -> tuple[dict[str, RobotMessages], Counter[str]]:
    """Decode the topics that have a `home`, by that namespace. Also count the failures."""
    robots: dict[str, RobotMessages] = defaultdict(RobotMessages)
    undecoded: Counter[str] = Counter()
    homes: dict[Topic, tuple[str, str]] = {}
    decode = typestore().deserialize_cdr

    def ours(topic: Topic) -> bool:
        space, name = home(topic), usual_name(topic)
        if space and name in _READ:
            homes[topic] = (space, name)
        return topic in homes

    for place, (topic, data) in enumerate(files.messages(ours)):
        space, name = homes[topic]
        if name == topics.RUN:
            _check_format(data, path)
        try:
            message: Any = decode(data, topic.type)
        except _UNDECODABLE:
            undecoded[space] += 1
        else:
            robots[space].add(name, message, place)
    return robots, undecoded


def _own_topics(robot: str, found: set[Topic]) -> tuple[set[Topic], list[str]]:
    """Return the robot's topics, and a note for each that was taken by its type or left out."""
    own, notes = set(), []
    for name in _READ:
        fitting = candidates(name, robot, found)
        if len(fitting) > 1 and name != topics.RUN:  # without `run` there is nothing to read
            listed = ", ".join(topic.name for topic in fitting)
            notes.append(f"the topic '{name}' was left out, since it could be any of {listed}")
            continue
        own.update(fitting)
        notes += [
            f"{topic.name} was read as the topic '{name}', whose type it has"
            for topic in fitting
            if not has_usual_name(topic) or namespace_of(topic) != robot
        ]
    return own, notes


def _check_format(announcement: bytes, path: object) -> None:
    """Read the first field by hand, since a later format may have changed all the others."""
    if len(announcement) < 8:
        return
    found = int.from_bytes(announcement[4:8], "little" if announcement[1] else "big")
    if found != FORMAT:
        raise BagError(
            f"{path}: the bag has format {found}, and this stampc reads format {FORMAT}; "
            "install a newer stampc"
        )


def _choose(
    robots: dict[str, RobotMessages], wanted: str | None, files: Files, path: object
) -> str:
    announced = sorted(name for name, robot in robots.items() if robot.announcements)
    if len(announced) == 1:
        return announced[0]
    if announced:
        raise BagError(
            f"{path} holds {len(announced)} robots: {', '.join(announced)}. "
            "Say which with --namespace"
        )
    present = sorted(namespace_of(it) for it in files.topics if usual_name(it) == topics.RUN)
    if wanted is not None and present and wanted not in present:
        raise BagError(f"{path} holds no robot in {wanted}, only in {', '.join(present)}")
    if present:
        cause = "the recording ended before a controller had announced its run"
    elif robots:
        cause = f"the topic '{topics.RUN}', which carries the problem, was not recorded"
    else:
        cause = "no stampc run was recorded in it"
    raise BagError("\n".join([f"{path}: {cause}", *files.warnings, *_listing(files.topics)]))


def _listing(found: Iterable[Topic]) -> list[str]:
    lines = [f"  {topic.name} ({topic.type or 'no type'})" for topic in sorted(found)]
    if len(lines) > _TOPICS_LISTED:
        lines[_TOPICS_LISTED:] = [f"  and {len(lines) - _TOPICS_LISTED} more"]
    return ["Its topics are:", *lines] if lines else ["It has no topics."]
