"""The `actuator` executable."""

from stampc_ros.nodes.process import run_node


def main() -> int:
    """Run the actuator node."""
    return run_node("stampc_ros.nodes.actuator_node", "ActuatorNode", "actuator")


if __name__ == "__main__":
    raise SystemExit(main())
