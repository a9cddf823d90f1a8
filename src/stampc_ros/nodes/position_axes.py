"""Which signals are the robot's position, and where that is in the odometry's frame."""

from __future__ import annotations

import re

from stampc_core.link.view import Axis, named_axes
from stampc_core.problem.problem import Problem
from stampc_ros.drivers.sensor import DriverSensor

_POSITION = re.compile(r"(?:^|\.)(?:position|translation|point)\.([xyz])$")


def position_axes(problem: Problem, sensor: object) -> dict[str, Axis]:
    """Return the axes that one sensor's position gives, if two or more, or else go by the names."""
    sources = sensor.sources if isinstance(sensor, DriverSensor) else ()
    by_topic: dict[str, dict[str, Axis]] = {}
    names = [state.name for state in problem.states]
    for source in sources:
        if match := _POSITION.search(source.path.text):
            axes = by_topic.setdefault(source.topic, {})
            axes.setdefault(match[1], Axis(names.index(source.state), source.zero, source.scale))
    return next((axes for axes in by_topic.values() if len(axes) > 1), None) or named_axes(problem)
