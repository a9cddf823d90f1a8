"""stampc's nodes as the robot launch file describes them, and a watch on what they do."""

import sys

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile

from stampc_ros import topics
from stampc_ros.msg import AppliedInput, Event, Trigger
from stampc_ros.system.description import MODULES, robot_processes
from support.processes import wait_until

FROM_THE_START = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def start_nodes(processes, problem, prefix=(), extra=(), **settings):
    """Start the nodes of `robot_processes`, after the words of `prefix`. Return them by name."""
    return {
        node.name: processes.start(
            *prefix,
            sys.executable,
            "-m",
            MODULES[node.name],
            "--ros-args",
            *node.ros_arguments(),
            *extra,
        )
        for node in robot_processes(str(problem), **settings)
    }


class Watch:
    """Hears the nodes, and holds what they say against what the robot really did."""

    def __init__(self, probe, robot, problem):
        self.triggers = probe.listen(Trigger, topics.TRIGGER, FROM_THE_START)
        self.applied = probe.listen(AppliedInput, topics.APPLIED, FROM_THE_START)
        self.events = probe.listen(Event, topics.EVENTS, FROM_THE_START)
        self._diagnostics = probe.listen(DiagnosticArray, "/diagnostics")
        self._robot, self._problem = robot, problem

    def steps_under_plan(self, since=0):
        """Return the plan that the actuator played at each step from `since` on."""
        played = {self._robot.step_of(each.stamp): each.plan_id for each in list(self.applied)}
        return {step: plan for step, plan in played.items() if plan and step >= since}

    def wait_for_control(self, steps, timeout=120):
        """Return once plans have driven the robot for that many further steps."""
        now = self._robot.step
        wait_until(lambda: len(self.steps_under_plan(now)) >= steps, "plans to be played", timeout)
        # The probe can meet the controller seconds later than the actuator did.
        self.plan(max(self.steps_under_plan(now).values()))

    def wait_for_diagnostic(self, *words):
        """Return once a warning or an error from now on has all the words."""
        heard = len(self._diagnostics)

        def found():
            statuses = [status for array in self._diagnostics[heard:] for status in array.status]
            texts = [status.message for status in statuses if status.level != status.OK]
            return any(all(word in text for word in words) for text in texts)

        wait_until(found, f"a diagnostic with {words}")

    def plan(self, plan_id):
        """Return a plan's trigger, and its inputs by step, spare ones included."""
        trigger = wait_until(
            lambda: next((each for each in list(self.triggers) if each.plan_id == plan_id), None),
            f"the trigger of plan {plan_id}",
        )
        start = self._robot.step_of(trigger.stamp) + self._problem.settings.delay_steps
        rows = np.reshape([*trigger.inputs, *trigger.spare_inputs], (-1, len(self._problem.inputs)))
        return trigger, dict(enumerate(rows.tolist(), start))

    def check_samples(self):
        """Every trigger had the robot's true state of its step."""
        wait_until(lambda: self.triggers, "the triggers to be heard")
        for trigger in list(self.triggers):
            true = self._robot.states[self._robot.step_of(trigger.stamp)]
            np.testing.assert_allclose(trigger.state, true, rtol=0, atol=1e-12)

    def check_playback(self, stop_input):
        """Each step got a certified input and stayed in its tube, or else had no plan left."""
        reports = list(self.applied)
        wait_until(lambda: self._robot.step_of(reports[-1].stamp) + 1 in self._robot.states)
        rows = {}
        for report in reports:
            step = self._robot.step_of(report.stamp)
            if not report.plan_id:
                assert step not in rows, "a plan was given up before its spare steps ran out"
                assert self._robot.inputs[step] == stop_input
                continue
            trigger, rows = self.plan(report.plan_id)
            assert trigger.certified
            assert self._robot.inputs[step] == rows[step]
            tube = np.reshape(trigger.tube, (-1, len(self._problem.states), 2))
            lower, upper = tube[step + 1 - self._robot.step_of(trigger.stamp)].T
            reached = self._robot.states[step + 1]
            assert np.all((lower - 1e-9 <= reached) & (reached <= upper + 1e-9))
            assert all(
                s.min <= x <= s.max for s, x in zip(self._problem.states, reached, strict=True)
            )
