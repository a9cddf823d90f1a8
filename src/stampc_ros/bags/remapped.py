"""Says which topics of a bag are a robot's, even if they were remapped.

Each recorded topic has a message type of its own, so the type tells what a topic is. The name is
needed only to tell whose it is.
"""

from __future__ import annotations

from collections.abc import Collection

from stampc_ros import topics
from stampc_ros.bags.files import Topic

_BY_TYPE = {kind: name for name, kind in topics.RECORDED.items()}


def usual_name(topic: Topic) -> str | None:
    """Return the relative name that a topic of this type has, or None if the type is not ours."""
    return _BY_TYPE.get(topic.type)


def namespace_of(topic: Topic) -> str:
    """Return all but the last part of the topic's name, such as "/" or "/left"."""
    return "/" + topic.name.rpartition("/")[0].strip("/")


def has_usual_name(topic: Topic) -> bool:
    """Return whether the topic is one of ours, and its name ends as it does without remapping."""
    return topic.name.rpartition("/")[2] == usual_name(topic)


def candidates(name: str, robot: str, found: Collection[Topic]) -> list[Topic]:
    """Return the topics that may be the topic `name` of the robot in this namespace.

    The usual name in the robot's namespace settles it. Otherwise any topic of the type may be, if
    it does not lie with another robot.
    """
    ours = [topic for topic in found if usual_name(topic)]
    usual = {(namespace_of(it), usual_name(it)): it for it in ours if has_usual_name(it)}
    if (robot, name) in usual:
        return [usual[robot, name]]
    # Another robot shows by its `run`, or by a topic that this one has too.
    others = {namespace_of(it) for it in ours if usual_name(it) == topics.RUN}
    others |= {space for space, its_name in usual if (robot, its_name) in usual}
    return sorted(
        topic
        for topic in ours
        if usual_name(topic) == name and _owners(topic, {robot, *others}) == {robot}
    )


def _owners(topic: Topic, robots: set[str]) -> set[str]:
    """Return the innermost namespace around the topic, or all of them if none is around it."""
    full = "/" + topic.name.lstrip("/")
    around = [space for space in robots if full.startswith(space.rstrip("/") + "/")]
    return {max(around, key=len)} if around else robots
