"""The processes of a run, as values. `stampc demo` and the launch files both start these."""

from __future__ import annotations

import re
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from stampc_core.errors import InputError
from stampc_ros.system.mujoco_files import find_mujoco_files, require_mujoco
from stampc_ros.system.node_process import NodeProcess, Remappings

if TYPE_CHECKING:
    from stampc_core.problem.problem import Problem

CONTROLLER, ACTUATOR, PLANT, RECORDER = "controller", "actuator", "cart_sim", "recorder"
MUJOCO = "mujoco_sim"
SIMULATORS = (PLANT, MUJOCO)

MODULES = {
    CONTROLLER: "stampc_ros.nodes.controller",
    ACTUATOR: "stampc_ros.nodes.actuator",
    PLANT: "cart_sim.node",
    MUJOCO: "cart_sim.mujoco_node",
    RECORDER: "stampc_ros.nodes.recorder",
}
"""The module behind each executable. A node has the name of its executable."""

ROLES = {
    "all": (CONTROLLER, ACTUATOR, RECORDER),
    "plant": (ACTUATOR, RECORDER),
    "controller": (CONTROLLER,),
}
"""The nodes on each side of a robot's link."""

_SHARED_TOPICS = ("/clock", "/diagnostics", "/parameter_events", "/rosout")
"""The topics of a node that no namespace moves."""


@dataclass(frozen=True)
class MujocoPlant:
    """MuJoCo as a demo's plant.

    Attributes:
        absolute_topics: Those of the drivers file that no namespace moves.
    """

    model: Path
    drivers: str
    absolute_topics: tuple[str, ...] = ()


def mujoco_plant(problem: Problem, model: str = "", drivers: str = "") -> MujocoPlant:
    """Find the files, by path, by shipped name or by default, and check the drivers file."""
    from stampc_ros.drivers import load_drivers  # loads CasADi

    require_mujoco()
    files = find_mujoco_files(problem, model, drivers)
    loaded = load_drivers(files.drivers, problem)
    names = (*loaded.sensor.topics, *loaded.commands.topics, *loaded.readers)
    return MujocoPlant(files.model, files.drivers, tuple(it for it in names if it[0] == "/"))


def demo_processes(
    problem: str,
    period: float,
    bag: Path,
    *,
    overrides: Sequence[str] = (),
    fast: bool = False,
    namespace: str = "",
    private: bool = False,
    progress_file: Path | None = None,
    mujoco: MujocoPlant | None = None,
) -> list[NodeProcess]:
    """Describe a recorded run against the simulated plant.

    Args:
        private: Put every node, topic and service under a random prefix, so that the demo shares
            no name with a robot even if discovery joins the two. The bag leaves the prefix out.
        progress_file: A file for the recorder to touch at each step.
        mujoco: The plant, in place of the problem's own model.
    """
    # Tools such as `ros2 bag record --all` pass over a name that starts with an underscore.
    prefix = f"/_stampc_demo_{secrets.token_hex(8)}" if private else ""
    names = [("__ns", prefix + namespace)] if prefix or namespace else []
    absolute = (*_SHARED_TOPICS, *(mujoco.absolute_topics if mujoco else ()))
    names += [(topic, prefix + topic) for topic in absolute if private]
    shared = {"problem": problem, "overrides": list(overrides), "lockstep": fast}
    shared |= {"wait_for_recorder": True, "drivers": mujoco.drivers if mujoco else ""}
    clock = {"use_sim_time": fast}
    # In real time, a short period leaves no room to subscribe at each trigger.
    sampling = "request" if (period <= 0.05 or mujoco) and not fast else ""
    model = {"model": str(mujoco.model)} if mujoco else {}
    link = shared | clock | {"simulated": True, "sampling": sampling}
    recorder = {"bag": str(bag), "strip_prefix": prefix, "progress_file": str(progress_file or "")}
    rules = tuple(names)
    return [
        NodeProcess(CONTROLLER, link, remappings=rules),
        NodeProcess(ACTUATOR, link, remappings=rules),
        NodeProcess(MUJOCO if mujoco else PLANT, shared | model, remappings=rules),
        NodeProcess(RECORDER, recorder | clock, remappings=rules),
    ]


def robot_processes(
    problem: str,
    *,
    role: str = "all",
    drivers: str = "",
    stop_input: Sequence[float] = (),
    sampling: str = "",
    bag: Path | None = None,
    parameter_file: Path | None = None,
    use_sim_time: bool | None = None,
    remappings: Remappings = (),
) -> list[NodeProcess]:
    """Describe one side of a robot's link, or both. Without a bag there is no recorder.

    A setting that is given beats the parameter file, which beats the nodes' own defaults.
    """
    if role not in ROLES:
        raise InputError(f"role: expected one of {', '.join(ROLES)}, not {role!r}")
    # The actuator itself insists on one, if the parameter file turns out to have none.
    if ACTUATOR in ROLES[role] and not stop_input and parameter_file is None:
        raise InputError(
            "stop_input is required: the input that is safe when there is no plan, "
            "as in stop_input:=[0.0]. Zero is not safe for every plant"
        )
    clock = {"use_sim_time": use_sim_time}
    shared = {"problem": problem, "drivers": drivers, "sampling": sampling, **clock}
    stop = {"stop_input": [float(value) for value in stop_input]}  # ROS refuses [0, 1.5]
    # No file of ours goes first: its sections would change the order of the user's.
    files = (parameter_file,) if parameter_file else ()
    nodes = [
        NodeProcess(CONTROLLER, shared, files, remappings),
        NodeProcess(ACTUATOR, shared | stop, files, remappings),
    ]
    if bag is not None:
        nodes.append(NodeProcess(RECORDER, {"bag": str(bag), **clock}, (), remappings))
    return [node for node in nodes if node.name in ROLES[role]]


def new_bag_path(problem_name: str) -> Path:
    """Return an unused path under ./bags, named after the problem and the time."""
    name = re.sub(r"[^\w-]+", "_", problem_name)[:60]
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    path, count = Path("bags", stem), 1
    while path.exists():
        count += 1
        path = Path("bags", f"{stem}-{count}")
    return path
