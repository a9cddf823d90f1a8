"""The simulated plant of any problem file, and its node."""
