"""The names of the topics and services, relative to the robot's namespace. Imports no ROS."""

RUN = "run"
STATE = "state"
TRUTH = "truth"
PLAN = "plan"
TRIGGER = "trigger"
APPLIED = "applied"
EVENTS = "events"
TARGET = "target"
CHANGES = "changes"
AGES = "ages"
RECEIPT = "receipt"
COMMAND = "command"
LOCKSTEP = "lockstep"
CONTROLLER_STATUS = "controller/link_status"
ACTUATOR_STATUS = "actuator/link_status"

SAMPLE = "sample"
STAMPED_SAMPLE = "stamped_sample"
STOP = "stop"
RESET = "reset"

HALTED = "halted"
"""The kind of the event with which a controller stops for good."""

RECORDED = {
    RUN: "stampc_ros/msg/RunInfo",
    STATE: "stampc_ros/msg/State",
    TRUTH: "stampc_ros/msg/Truth",
    PLAN: "stampc_ros/msg/InputSequence",
    TRIGGER: "stampc_ros/msg/Trigger",
    APPLIED: "stampc_ros/msg/AppliedInput",
    EVENTS: "stampc_ros/msg/Event",
    TARGET: "stampc_ros/msg/Target",
    CHANGES: "stampc_ros/msg/Changes",
    AGES: "stampc_ros/msg/Ages",
}
"""What a bag holds, with the type of each topic."""
