"""The `mujoco_sim` executable."""

from stampc_ros.nodes.process import run_node


def main() -> int:
    """Run the MuJoCo node."""
    return run_node("cart_sim.mujoco_simulator", "MujocoNode", "mujoco_sim")


if __name__ == "__main__":
    raise SystemExit(main())
