"""The `recorder` executable."""

from stampc_ros.nodes.process import run_node


def main() -> int:
    """Run the recorder node."""
    return run_node("stampc_ros.nodes.recorder_node", "RecorderNode", "recorder")


if __name__ == "__main__":
    raise SystemExit(main())
