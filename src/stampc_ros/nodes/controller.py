"""The `controller` executable."""

from stampc_ros.nodes.process import run_node


def main() -> int:
    """Run the controller node."""
    return run_node("stampc_ros.nodes.controller_node", "ControllerNode", "controller")


if __name__ == "__main__":
    raise SystemExit(main())
