"""Ranges and bounds from logs of a robot. `procedure.py` has the whole fit."""
