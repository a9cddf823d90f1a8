"""Questions to the ROS graph."""

from __future__ import annotations

from typing import Any

from stampc_ros import topics


def node_of(endpoint: Any) -> str:
    """Return the full name of the node behind a publisher or a subscription."""
    if not endpoint.node_namespace.startswith("/"):
        return "an unnamed node"
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"


def type_clash(node: Any, topic: str) -> str:
    """Describe another type that shares the name of a recorded topic, or return ""."""
    name = node.resolve_topic_name(topic)
    # These two apply the remappings themselves.
    ends = node.get_publishers_info_by_topic(topic) + node.get_subscriptions_info_by_topic(topic)
    others = [end for end in ends if end.topic_type != topics.RECORDED[topic]]
    if len(others) in (0, len(ends)):
        return ""
    return (
        f"{node_of(others[0])} uses {name} with the type {others[0].topic_type}, and rosbag2 may "
        f"skip a topic that has two types: remap ours on every stampc node, as with the launch "
        f"argument remap:={topic}:=mpc/{topic}"
    )
