"""The simulated plant, the closed loop without ROS, and stress runs."""
