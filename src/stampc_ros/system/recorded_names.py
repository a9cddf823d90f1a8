"""The full names of the recorded topics, worked out as the nodes will, before any node exists."""

from __future__ import annotations

from rclpy.expand_topic_name import expand_topic_name

from stampc_ros import topics
from stampc_ros.system.description import ACTUATOR, CONTROLLER, PLANT
from stampc_ros.system.node_process import Remappings

# A rule may be for one node alone. Every other topic is taken as the controller names it.
_PUBLISHERS = {topics.APPLIED: ACTUATOR, topics.TRUTH: PLANT}


def recorded_names(namespace: str, rules: Remappings) -> dict[str, str]:
    """Return each recorded topic's full name, by its relative name.

    rclpy applies rules only through a node, and making one would join the launch to the network.
    """
    return {
        topic: _resolve(topic, _PUBLISHERS.get(topic, CONTROLLER), namespace, rules)
        for topic in topics.RECORDED
    }


def _resolve(topic: str, node: str, namespace: str, rules: Remappings) -> str:
    own = []
    for source, target in rules:
        only, _, name = source.replace("rostopic://", "").rpartition(":")
        if only in ("", node):  # this also leaves out `rosservice://`
            own.append((name, target))
    namespace = namespace or next((target for name, target in own if name == "__ns"), "/")

    def full(name: str) -> str:
        return str(expand_topic_name(name, node, namespace))

    return full(next((target for name, target in own if full(name) == full(topic)), topic))
