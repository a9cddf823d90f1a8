"""The planned path and its tube, for RViz and Foxglove."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from stampc_core import Controller
from stampc_core.arrays import Array
from stampc_core.link.triggering import Trigger
from stampc_core.link.view import Axis, PlanView
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.conversion import stamp

PATH, TUBE = "planned_path", "planned_tube"
DEFAULT_FRAME = "odom"
_SENT = {"r": 0.0, "g": 0.45, "b": 0.85, "a": 0.6}
_LATER = {"r": 0.6, "g": 0.6, "b": 0.6, "a": 0.3}
_THINNEST = 0.002  # m; RViz warns of a marker with a scale of zero
_MOST_STEPS = 64  # that are drawn, since a message is built on the thread that plans


class PathView:
    """Publishes each of the two at every trigger, if it has a subscriber."""

    def __init__(self, node: LinkNode, controller: Controller, axes: Mapping[str, Axis]) -> None:
        self._node, self._controller = node, controller
        self._view = PlanView(node.problem, axes)
        self._paths = node.create_publisher(Path, PATH, 1)
        self._tubes = node.create_publisher(MarkerArray, TUBE, 1)

    def observe(self, trigger: Trigger) -> None:
        """Show a trigger's plan, or take the last one away if it has no certified plan."""
        wants_path, wants_tube = (it.get_subscription_count() for it in (self._paths, self._tubes))
        if not (wants_path or wants_tube):
            return
        boxes = self._view.boxes(trigger, self._controller.planned_tube())
        drawn = np.linspace(0, len(boxes) - 1, min(len(boxes), _MOST_STEPS)).round().astype(int)
        steps = dict(zip((trigger.step + drawn).tolist(), boxes[drawn], strict=True))
        if wants_path:
            poses = [self._pose(step, box) for step, box in steps.items()]
            self._paths.publish(Path(header=self._header(trigger.step), poses=poses))
        if wants_tube:
            self._tubes.publish(self._tube(trigger, steps))

    def _header(self, step: int) -> Any:
        frame = self._node.sensor.frame or DEFAULT_FRAME
        return Header(stamp=stamp(self._node.grid.instant(step)), frame_id=frame)

    def _pose(self, step: int, box: Array) -> Any:
        message = PoseStamped(header=self._header(step))
        message.pose.position = _centre(box)
        return message

    def _tube(self, trigger: Trigger, steps: Mapping[int, Array]) -> Any:
        header, sent = self._header(trigger.step), trigger.plan.start + trigger.decision.interval
        markers = [Marker(header=header, action=Marker.DELETEALL)]
        for step, box in steps.items():
            if step > trigger.step:
                marker = Marker(header=header, ns=TUBE, id=step - trigger.step, type=Marker.CUBE)
                marker.pose.position = _centre(box)
                widths = np.maximum(box[:, 1] - box[:, 0], _THINNEST).tolist()
                marker.scale.x, marker.scale.y, marker.scale.z = widths
                marker.color = ColorRGBA(**(_SENT if step <= sent else _LATER))
                markers.append(marker)
        return MarkerArray(markers=markers)


def _centre(box: Array) -> Any:
    x, y, z = box.mean(axis=1).tolist()
    return Point(x=x, y=y, z=z)
