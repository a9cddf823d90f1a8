"""The `cart_sim` executable."""

from stampc_ros.nodes.process import run_node


def main() -> int:
    """Run the simulator node."""
    return run_node("cart_sim.simulator", "SimulatorNode", "cart_sim")


if __name__ == "__main__":
    raise SystemExit(main())
