"""A node's process as ROS launch actions, under whatever a parent launch has set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import launch.logging
from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import ExecuteProcess, GroupAction, OpaqueFunction
from launch_ros.actions import Node

from stampc_ros.nodes.parameters import is_known
from stampc_ros.system import arguments
from stampc_ros.system.description import RECORDER
from stampc_ros.system.node_process import NodeProcess, Remappings
from stampc_ros.system.recorded_names import recorded_names
from stampc_ros.system.rosbag2 import record_command


@dataclass(frozen=True)
class Surroundings:
    """What all the nodes of a launch are started in.

    Attributes:
        namespace: That of the launch argument, or else the one that a parent has pushed.
        remappings: Those of a parent's `SetRemap`.
        parameters: Those of a parent's `SetParameter` as pairs, and its files as paths.
    """

    environment: Mapping[str, str]
    namespace: str = ""
    remappings: Remappings = ()
    parameters: tuple[tuple[str, object] | str, ...] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any], environment: Mapping[str, str]) -> Surroundings:
        """Read the launch configurations, in which launch_ros keeps what a parent has set."""
        pushed = (given.get("ros_namespace") or "").rstrip("/")
        # A node refuses a `-p` that it does not know, and a parent's may be for other nodes.
        inherited = given.get("global_params") or ()
        ours = (it for it in inherited if isinstance(it, str) or is_known(it[0]))
        return cls(
            environment,
            arguments.namespace(given["namespace"]) or pushed,
            tuple(given.get("ros_remaps") or ()),
            tuple(ours),
        )


def is_rosbag2(node: NodeProcess) -> bool:
    """Return whether rosbag2 takes this node's place. It cannot record under other names."""
    plain_recorder = node.name == RECORDER and not node.parameters.get("strip_prefix")
    return plain_recorder and "ros2bag" in get_packages_with_prefixes()


def node_actions(node: NodeProcess, around: Surroundings) -> tuple[Any, Any]:
    """Return the action that stands for the process, and the action that starts it."""
    rules = (*node.remappings, *around.remappings)
    if is_rosbag2(node):
        # launch_ros passes neither a namespace nor remappings to a plain process.
        command = record_command(
            Path(str(node.parameters["bag"])),
            recorded_names(around.namespace, rules),
            Path(launch.logging.launch_config.log_dir),
            has_mcap="rosbag2_storage_mcap" in get_packages_with_prefixes(),
        )
        process = ExecuteProcess(
            cmd=command, name=RECORDER, env=around.environment, output="screen"
        )
        return process, process
    if node.name == RECORDER and around.remappings:  # a rule for one node would not reach it
        names = recorded_names(around.namespace, rules)
        node = replace(node, remappings=(*names.items(), *node.remappings))

    # A node's command line ends with the parent's parameters, so ours are added to those.
    scope = {
        "ros_namespace": around.namespace or None,
        "ros_remaps": list(around.remappings),
        "global_params": [*around.parameters, *node.assignments()],
    }
    process = Node(
        package="stampc_ros",
        executable=node.name,
        ros_arguments=node.first_arguments(),
        env=around.environment,
        output="screen",
    )
    enter = OpaqueFunction(function=lambda context: context.launch_configurations.update(scope))
    return process, GroupAction([enter, process])
