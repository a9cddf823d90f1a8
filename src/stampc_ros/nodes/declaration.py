"""Checks the parameters that a node was given, and declares them to ROS."""

from __future__ import annotations

import sys
from dataclasses import fields
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor

from stampc_ros.nodes.parameter_files import addressed_to, check_parameter_files
from stampc_ros.nodes.parameters import P, read_parameters, unknown_parameters

_MOST_NAMED = 10


def declare_parameters(node: Any, kind: type[P]) -> P:
    """Return a node's parameters, or raise InputError. Warn of unknown ones in shared sections."""
    name = node.get_fully_qualified_name()
    check_parameter_files(sys.argv, name)
    # rclpy's public way to list these is to declare them all, which fails on an empty list.
    given = {key: entry.value for key, entry in node._parameter_overrides.items()}
    shared = unknown_parameters(kind, sorted(given.keys() - addressed_to(sys.argv, name)))
    if shared:
        node.get_logger().warning(_ignored(shared))
    parameters = read_parameters(kind, {key: given[key] for key in given if key not in shared})
    for entry in fields(kind):
        rule, value = entry.metadata["rule"], getattr(parameters, entry.name)
        descriptor = ParameterDescriptor(
            description=rule.description,
            additional_constraints=" or ".join(rule.choices),
            read_only=True,
            dynamic_typing=value == (),  # an empty list has no type
        )
        if rule.at_most is not None:
            descriptor.floating_point_range = [FloatingPointRange(to_value=rule.at_most)]
        value = list(value) if isinstance(value, tuple) else value
        node.declare_parameter(entry.name, value, descriptor, ignore_override=True)
    return parameters


def _ignored(unknown: dict[str, str]) -> str:
    """List the names, with those first that may be misspelt."""
    near = [f"'{name}' (did you mean '{meant}'?)" for name, meant in unknown.items() if meant]
    others = [f"'{name}'" for name, meant in unknown.items() if not meant]
    more = f" and {len(others) - _MOST_NAMED} more" if len(others) > _MOST_NAMED else ""
    listed = ", ".join(near + others[:_MOST_NAMED])
    return f"ignoring unknown parameters in a shared section of a parameter file: {listed}{more}"
