"""Controls a real plant: the controller, the actuator and the recorder, or one side of the link."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from stampc_ros.dependencies import require_dependencies

ARGUMENTS = [
    ("problem", None, "The problem file. Both sides of a link need the same one."),
    ("drivers", "", "The drivers file. Without one, `state` comes in and `command` goes out."),
    ("stop_input", "", "The input to send when there is no plan. The plant's side requires it."),
    ("role", "all", "all, plant (actuator and recorder) or controller."),
    ("sampling", "", "subscribe (the default) or request. Both sides need the same."),
    ("params", "", "A ROS parameter file for the controller and the actuator. Arguments beat it."),
    ("record", "true", "Whether the plant's side records a bag."),
    ("bag", "", "Where to record. It must not exist. By default a new folder under ./bags."),
    ("namespace", "", "The namespace of every node and relative topic."),
    ("use_sim_time", "false", "Follow /clock. Unless it is given, `params` decides."),
    ("remap", "", "Other names for topics and services, as in plan:=mpc/plan,state:=mpc/state."),
    ("shared_memory", "false", "Keep Fast DDS's shared memory, which can freeze a node."),
]


def note_missing_arguments(context):
    """Run before the arguments are declared, to tell `use_sim_time:=false` from the default."""
    context.launch_configurations.setdefault("use_sim_time", "")


def start(context):
    """Import stampc only now: `ros2 launch` reports an error in loading this file as bad syntax."""
    require_dependencies(for_nodes=True)
    from stampc_ros.system.launching import robot_actions

    return robot_actions(context)


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=purpose)
        for name, default, purpose in ARGUMENTS
    ]
    first = OpaqueFunction(function=note_missing_arguments)
    return LaunchDescription([first, *declared, OpaqueFunction(function=start)])
