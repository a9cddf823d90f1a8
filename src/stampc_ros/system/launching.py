"""The processes of a run as ROS launch actions, and what follows when one of them ends."""

from __future__ import annotations

import contextlib
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import launch.logging
from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import EmitEvent, ExecuteProcess, LogInfo, RegisterEventHandler
from launch.event_handlers import OnProcessExit
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from stampc_core.errors import InputError, StampcError
from stampc_core.problem import load_problem
from stampc_ros.bags import check_new
from stampc_ros.drivers import load_drivers
from stampc_ros.system import arguments, description
from stampc_ros.system.description import ACTUATOR, CONTROLLER, PLANT, RECORDER, NodeProcess
from stampc_ros.system.ros_domain import local_environment, private_domain
from stampc_ros.system.rosbag2 import record_command

_BAD_INPUT = 2
_INTERRUPTED = (-signal.SIGINT, signal.SIGINT, 128 + signal.SIGINT)  # ros2cli exits with the second
_until_exit = contextlib.ExitStack()


def demo_actions(context: Any) -> list[Any]:
    """Start a run against the simulated plant. It ends with the report."""
    given = context.launch_configurations
    problem = load_problem(given["problem"])
    if problem.simulation is None:
        raise InputError(f"{given['problem']}: the demo needs a 'simulation' section")
    fast = arguments.flag("fast", given["fast"])
    namespace = arguments.namespace(given["namespace"])
    bag = _new_bag(given["bag"], problem.name)
    domain = _until_exit.enter_context(private_domain(arguments.domain(given["domain"])))
    nodes = description.demo_processes(given["problem"], problem.period, bag, fast=fast)
    group = _NodeGroup(nodes, namespace, local_environment(domain))
    report = ExecuteProcess(
        cmd=[sys.executable, "-m", "stampc_ros.cli", "report", str(bag)],
        name="report",
        output="screen",
    )

    def after(name: str, status: int) -> list[Any]:
        if group.running:
            return group.stop()
        if group.first == PLANT:
            return [_on_exit(report, group.raise_if_failed), report]
        raise StampcError(f"the {group.first} ended before the run did; its message is above")

    return [LogInfo(msg=f"Recording to {bag}, in ROS domain {domain}"), *group.start(after)]


def robot_actions(context: Any) -> list[Any]:
    """Start one side of a robot's link, or both."""
    given = context.launch_configurations
    problem = load_problem(given["problem"])
    if given["drivers"]:
        load_drivers(given["drivers"], problem)
    parameter_file = Path(given["params"]).expanduser() if given["params"] else None
    if parameter_file and not parameter_file.is_file():
        raise InputError(f"params: {parameter_file} is not a file")
    records = arguments.flag("record", given["record"]) and given["role"] != "controller"
    nodes = description.robot_processes(
        given["problem"],
        role=given["role"],
        drivers=given["drivers"],
        stop_input=arguments.stop_input(given["stop_input"], problem.inputs),
        sampling=given["sampling"],
        bag=_new_bag(given["bag"], problem.name) if records else None,
        parameter_file=parameter_file,
        use_sim_time=arguments.flag("use_sim_time", given["use_sim_time"]),
    )
    group = _NodeGroup(nodes, arguments.namespace(given["namespace"]))

    def after(name: str, status: int) -> list[Any]:
        if not group.running:
            return group.raise_if_failed(0)
        if group.stopping or name == ACTUATOR or (name == CONTROLLER and status == _BAD_INPUT):
            return group.stop()
        # The actuator must outlive the others, to finish its plan and hold the stop input.
        return [LogInfo(msg=f"The {name} has ended. The actuator goes on.")]

    return group.start(after)


def _new_bag(text: str, problem_name: str) -> Path:
    bag = Path(text).expanduser() if text else description.new_bag_path(problem_name)
    check_new(bag)
    return bag.absolute()


class _NodeGroup:
    """The actions of some nodes, and how each has ended."""

    def __init__(
        self, nodes: Sequence[NodeProcess], namespace: str, env: Mapping[str, str] | None = None
    ) -> None:
        self.running = {node.name: _action(node, namespace, env) for node in nodes}
        self.stopping = False
        self._statuses: dict[str, int] = {}

    @property
    def first(self) -> str:
        """The node that ended first."""
        return next(iter(self._statuses))

    def start(self, after: Callable[[str, int], list[Any]]) -> list[Any]:
        """Return the actions that start the nodes. `after(name, status)` gives what follows."""

        def watch(name: str) -> Any:
            def ended(status: int) -> Any:
                del self.running[name]
                self._statuses[name] = 0 if self.stopping and status in _INTERRUPTED else status
                return after(name, status)

            return _on_exit(self.running[name], ended)

        return [*map(watch, self.running), *self.running.values()]

    def stop(self) -> list[Any]:
        """Stop the other nodes, or else the recorder. It goes last, to record their ending."""
        self.stopping = True
        names = [name for name in self.running if name != RECORDER] or list(self.running)
        return [
            EmitEvent(event=ShutdownProcess(process_matcher=matches_action(self.running[name])))
            for name in names
        ]

    def raise_if_failed(self, report_status: int) -> list[Any]:
        """Raise if anything failed, which is the only way to make `ros2 launch` exit with 1."""
        statuses = {**self._statuses, "report": report_status}
        if failed := [f"{name} (status {status})" for name, status in statuses.items() if status]:
            raise StampcError(f"failed: {', '.join(failed)}; the messages are above")
        return []


def _on_exit(action: Any, then: Callable[[int], list[Any]]) -> Any:
    """Call `then(status)` when the process ends, unless the user is ending the whole launch."""
    return RegisterEventHandler(
        OnProcessExit(
            target_action=action,
            on_exit=lambda event, context: None if context.is_shutdown else then(event.returncode),
        )
    )


def _action(node: NodeProcess, namespace: str, env: Mapping[str, str] | None) -> Any:
    if node.name == RECORDER and "ros2bag" in (installed := get_packages_with_prefixes()):
        bag, logs = Path(str(node.parameters["bag"])), Path(launch.logging.launch_config.log_dir)
        command = record_command(bag, namespace, logs, "rosbag2_storage_mcap" in installed)
        return ExecuteProcess(cmd=command, name=RECORDER, env=env, output="screen")
    return Node(
        package="stampc_ros",
        executable=node.name,
        namespace=namespace or None,
        ros_arguments=node.ros_arguments(),
        env=env,
        output="screen",
    )
