"""The action and the live view of real processes, in simulated time."""

import re
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from action_msgs.msg import GoalStatus
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Path as PathMessage
from rclpy.action import ActionClient
from visualization_msgs.msg import Marker, MarkerArray

from stampc_ros.action import Follow
from stampc_ros.msg import Signal
from stampc_ros.stamps import count
from support.nodes import Watch, start_simulation, stop_cleanly
from support.processes import wait_until

pytestmark = pytest.mark.ros

PAGE = Path(__file__).parents[3] / "docs/goals.md"
ENDLESS = {"names": ["x", "y"], "times": [0.0, 1e5], "values": [1.0, 1.0, -1.0, 1.0]}
PARKED = [
    "reference=null",
    "states.x.target=1.5",
    "states.y.target=-0.1",
    "simulation.steps=100000",
]
WITHOUT_PACKAGES = """
import runpy, sys
sys.modules.update(dict.fromkeys(["stampc_ros.action", "visualization_msgs"]))
runpy.run_module("stampc_ros.nodes.controller", run_name="__main__")
"""


def done(future):
    wait_until(future.done, "an answer from the action")
    return future.result()


class Errand:
    """One goal, whose result has been asked for."""

    def __init__(self, client, **fields):
        self.feedback = []
        sent = client.send_goal_async(Follow.Goal(**fields), lambda it: self.feedback.append(it))
        self.handle = done(sent)
        self._result = self.handle.get_result_async()

    def under_way(self):
        wait_until(lambda: self.feedback, "feedback")
        return self

    def ends(self, status, outcome, words):
        answer = done(self._result)
        assert words in answer.result.message
        assert (answer.status, answer.result.outcome) == (status, outcome)


def change_state(probe, transition):
    request = ChangeState.Request(transition=Transition(id=transition))
    assert probe.call(ChangeState, "/controller/change_state", request).success


def one_trigger(paths, tubes, errors):
    """Return a path, a tube and an error that have one stamp, if there are any."""
    markers = {count(each.markers[0].header.stamp): each.markers for each in list(tubes)}
    values = {count(each.header.stamp): each.value for each in list(errors)}
    for path in list(paths):
        if (instant := count(path.header.stamp)) in markers.keys() & values.keys():
            return path, markers[instant], values[instant]
    return None


def check_view(watch, path, tube, error):
    """Hold one trigger's view against the simulator's truth."""
    now, then = (count(pose.header.stamp) for pose in path.poses[:2])
    wait_until(lambda: watch.truths and count(watch.truths[-1].stamp) >= then, "the truth")
    truth = {count(each.stamp): each.state[:2] for each in list(watch.truths)}
    here, (clear, box, *_) = path.poses[0].pose.position, tube
    assert ([here.x, here.y], path.header.frame_id) == (list(truth[now]), "odom")
    assert (clear.action, box.action, box.type) == (Marker.DELETEALL, Marker.ADD, Marker.CUBE)
    assert len({(each.ns, each.id) for each in tube}) == len(tube) == len(path.poses) > 20
    offset = np.subtract(truth[then], [box.pose.position.x, box.pose.position.y])
    assert (np.abs(offset) <= [box.scale.x / 2, box.scale.y / 2]).all()
    assert error == pytest.approx(here.x - 1.0, abs=1e-9)


def test_a_robot_runs_errands_while_a_viewer_watches(processes, probe):
    watch, client = Watch(probe), ActionClient(probe.node, Follow, "follow")
    settings = {"problem": "circuit", "overrides": PARKED, "wait_for_recorder": False}
    nodes = start_simulation(processes, lockstep=True, sampling="request", **settings)
    nodes["controller"].wait_for("running")
    (example,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    script = processes.start(sys.executable, "-c", example)
    assert script.wait() == 0 and "the plant is at x = " in script.output

    paths = probe.listen(PathMessage, "planned_path")
    tubes = probe.listen(MarkerArray, "planned_tube")
    errors = probe.listen(Signal, "signals/error/x")
    speeds = probe.listen(Signal, "signals/input/speed")
    check_view(watch, *wait_until(lambda: one_trigger(paths, tubes, errors), "the view"))
    wait_until(lambda: len(speeds) >= 8, "the inputs")
    assert set(np.diff([count(each.header.stamp) for each in speeds[:8]])) == {10**8}

    wait_until(client.server_is_ready, "the action")
    aborted = GoalStatus.STATUS_ABORTED
    first = Errand(client, **ENDLESS).under_way()
    Errand(client, names=["x"], values=[3.0]).ends(aborted, Follow.Result.REFUSED, "limits")
    second = Errand(client, **ENDLESS).under_way()
    first.ends(aborted, Follow.Result.PREEMPTED, "a new goal")
    assert second.feedback[0].feedback.phase == "following"
    wait_until(lambda: second.handle.status == GoalStatus.STATUS_EXECUTING, "the goal's status")
    assert done(second.handle.cancel_goal_async()).goals_canceling
    second.ends(GoalStatus.STATUS_CANCELED, Follow.Result.STOPPED, "at rest")

    third = Errand(client, **ENDLESS).under_way()
    change_state(probe, Transition.TRANSITION_DEACTIVATE)
    third.ends(aborted, Follow.Result.INTERRUPTED, "deactivated")
    Errand(client, **ENDLESS).ends(aborted, Follow.Result.REFUSED, "not active")
    change_state(probe, Transition.TRANSITION_ACTIVATE)
    last = Errand(client, **ENDLESS).under_way()
    nodes["controller"].signal(signal.SIGTERM)
    last.ends(aborted, Follow.Result.INTERRUPTED, "shut down")
    assert nodes["controller"].wait() == 0 and "Traceback" not in nodes["controller"].output
    assert watch.said("goal")[0].startswith("arrived: ")
    stop_cleanly(nodes["actuator"])


def test_the_controller_starts_without_the_packages_of_the_action_and_the_tube(processes, probe):
    arguments = "--ros-args", "-p", "problem:=circuit"
    controller = processes.start(sys.executable, "-c", WITHOUT_PACKAGES, *arguments)
    controller.wait_for("waiting: ")
    assert re.search("without the action: .*colcon build", controller.output)
    assert re.search("without the planned path.*visualization_msgs.*rosdep", controller.output)
    wait_until(lambda: probe.node.count_publishers("/signals/state/x"), "the signals")
    stop_cleanly(controller)
