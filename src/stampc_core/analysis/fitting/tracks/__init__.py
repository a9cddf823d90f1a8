"""Logs as nodes in time, and the model from each node to the next."""
