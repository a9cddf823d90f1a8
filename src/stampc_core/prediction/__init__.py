"""A policy, the uncertainty over a horizon, and the tube of states that they produce."""
