"""Self-triggered adaptive min-max MPC. This package imports no ROS."""
