"""Changing the target of a running controller."""

from stampc_core.targets.route import plan_route

__all__ = ["plan_route"]
