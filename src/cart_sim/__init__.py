"""The node that simulates the plant of any problem file."""
