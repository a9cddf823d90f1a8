"""The ROS 2 nodes. They convert messages and keep time; stampc_core decides."""
