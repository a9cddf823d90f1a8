"""Which processes make up a run, and the two ways to start them: directly, or by ROS launch."""
