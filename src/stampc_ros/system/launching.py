"""What the launch files do: read their arguments, start the nodes, and act when one ends."""

from __future__ import annotations

import contextlib
import os
import sys
from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess, LogInfo

from stampc_core.errors import InputError, StampcError
from stampc_core.problem import load_problem
from stampc_core.problem.problem import Problem
from stampc_ros.bags import check_new
from stampc_ros.drivers import load_drivers
from stampc_ros.system import arguments, description
from stampc_ros.system.description import ACTUATOR, CONTROLLER, SIMULATORS
from stampc_ros.system.node_actions import Surroundings
from stampc_ros.system.node_group import NodeGroup, on_exit
from stampc_ros.system.ros_domain import local_environment, private_domain, whereabouts
from stampc_ros.system.shared_memory import without_shared_memory
from stampc_ros.system.watchdog import Watchdog, new_progress_file

_BAD_INPUT = 2
_until_exit = contextlib.ExitStack()


def demo_actions(context: Any) -> list[Any]:
    """Start a run against the simulated plant. It ends with the report."""
    given = context.launch_configurations
    problem = load_problem(given["problem"])
    if problem.simulation is None:
        raise InputError(f"{given['problem']}: the demo needs a 'simulation' section")
    fast = arguments.flag("fast", given["fast"])
    mujoco = _mujoco_plant(problem, given["mujoco"], given["drivers"])
    bag = _new_bag(given["bag"], problem.name)
    wanted = arguments.domain(given["domain"])
    watched = wanted is not None
    domain = _until_exit.enter_context(private_domain(wanted))
    progress = _until_exit.enter_context(new_progress_file())
    around = Surroundings.of(given, local_environment(domain, watched))
    nodes = description.demo_processes(
        given["problem"],
        problem.period,
        bag,
        fast=fast,
        namespace=around.namespace,
        private=not watched,
        progress_file=progress,
        mujoco=mujoco,
    )
    group = NodeGroup(nodes, around if watched else Surroundings(around.environment))
    report = ExecuteProcess(
        cmd=[sys.executable, "-m", "stampc_ros.cli", "report", str(bag)],
        name="report",
        output="screen",
    )

    def after(name: str, status: int) -> list[Any]:
        if group.running:
            return group.stop()
        if group.freeze:
            kept = f"; what was recorded is in {bag}" if bag.exists() else ""
            raise StampcError(group.freeze.message + kept)
        if group.first in SIMULATORS:
            return [on_exit(report, group.raise_if_failed), report]
        raise StampcError(f"the {group.first} ended before the run did; its message is above")

    return [
        LogInfo(msg=f"Recording to {bag}, {whereabouts(domain, watched)}"),
        *group.start(after),
        group.watch(Watchdog(None if group.uses_rosbag2 else progress, problem.period), end=True),
    ]


def robot_actions(context: Any) -> list[Any]:
    """Start one side of a robot's link, or both."""
    given = context.launch_configurations
    sim_time = given["use_sim_time"]
    if not sim_time:  # a launch file that is included after this one would take "" for its value
        del given["use_sim_time"]
    problem = load_problem(given["problem"])
    if given["drivers"]:
        load_drivers(given["drivers"], problem)
    parameter_file = Path(given["params"]).expanduser() if given["params"] else None
    if parameter_file and not parameter_file.is_file():
        raise InputError(f"params: {parameter_file} is not a file")
    records = arguments.flag("record", given["record"]) and given["role"] != "controller"
    remappings = arguments.remappings(given["remap"])
    nodes = description.robot_processes(
        given["problem"],
        role=given["role"],
        drivers=given["drivers"],
        stop_input=arguments.stop_input(given["stop_input"], problem.inputs),
        sampling=given["sampling"],
        bag=_new_bag(given["bag"], problem.name) if records else None,
        parameter_file=parameter_file,
        use_sim_time=arguments.flag("use_sim_time", sim_time) if sim_time else None,
        remappings=remappings,
    )
    keeps = arguments.flag("shared_memory", given["shared_memory"])
    transports, said = ({}, "") if keeps else without_shared_memory(os.environ)
    group = NodeGroup(nodes, Surroundings.of(given, os.environ | transports))

    def after(name: str, status: int) -> list[Any]:
        if not group.running:
            return group.raise_if_failed(0)
        if group.stopping or name == ACTUATOR or (name == CONTROLLER and status == _BAD_INPUT):
            return group.stop()
        # The actuator must outlive the others, to finish its plan and hold the stop input.
        return [LogInfo(msg=f"The {name} has ended. The actuator goes on.")]

    notes = [LogInfo(msg=note) for note in (said, *arguments.misspelt(remappings)) if note]
    # A robot's frozen node is only reported: it may come back, and a killed actuator cannot.
    return [*notes, *group.start(after), group.watch(Watchdog(), end=False)]


def _mujoco_plant(problem: Problem, model: str, drivers: str) -> description.MujocoPlant | None:
    if model.lower() not in ("", "false"):
        return description.mujoco_plant(problem, "" if model.lower() == "true" else model, drivers)
    if drivers:
        raise InputError("drivers: a demo takes a drivers file only with mujoco:=MODEL")
    return None


def _new_bag(text: str, problem_name: str) -> Path:
    bag = Path(text).expanduser() if text else description.new_bag_path(problem_name)
    check_new(bag)
    return bag.absolute()
