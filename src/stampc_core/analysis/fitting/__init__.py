"""Ranges and bounds from logs of a robot."""
