"""Runs a problem against the simulated plant, records it, and ends with the report."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from stampc_ros.dependencies import require_dependencies

ARGUMENTS = [
    ("problem", "cart", "A problem file, or the name of a shipped problem."),
    ("bag", "", "Where to record. It must not exist. By default a new folder under ./bags."),
    ("fast", "false", "Run on simulated time, in lockstep, without waiting."),
    ("mujoco", "false", "The plant: an MJCF file, a shipped one, or true for that of its name."),
    ("drivers", "", "With mujoco, the drivers file. By default that of a shipped model."),
    ("namespace", "", "The namespace of every node and topic."),
    ("domain", "", "A ROS domain to watch the demo in. By default no tool or robot can hear it."),
]


def start(context):
    """Import stampc only now: `ros2 launch` reports an error in loading this file as bad syntax."""
    require_dependencies()
    from stampc_ros.system.launching import demo_actions

    return demo_actions(context)


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=purpose)
        for name, default, purpose in ARGUMENTS
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
