"""The processes of a run, as values. `stampc demo` and the launch files both start these."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from stampc_core.errors import InputError
from stampc_ros.shipped import config_dir

CONTROLLER, ACTUATOR, PLANT, RECORDER = "controller", "actuator", "cart_sim", "recorder"

MODULES = {
    CONTROLLER: "stampc_ros.nodes.controller",
    ACTUATOR: "stampc_ros.nodes.actuator",
    PLANT: "cart_sim.node",
    RECORDER: "stampc_ros.nodes.recorder",
}
"""The module behind each executable. A node has the name of its executable."""

ROLES = {
    "all": (CONTROLLER, ACTUATOR, RECORDER),
    "plant": (ACTUATOR, RECORDER),
    "controller": (CONTROLLER,),
}
"""The nodes on each side of a robot's link."""


@dataclass(frozen=True)
class NodeProcess:
    """One node. `parameters` override `files`, and later files override earlier ones."""

    name: str
    parameters: Mapping[str, object]
    files: tuple[Path, ...] = ()

    def ros_arguments(self) -> list[str]:
        """Return what follows `--ros-args`. An empty value leaves a parameter to the files."""
        words = [word for file in self.files for word in ("--params-file", str(file))]
        for name, value in self.parameters.items():
            if value not in (None, "", []):
                # JSON is YAML that keeps a path such as "1.0" a string.
                words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words


def demo_processes(
    problem: str, period: float, bag: Path, *, overrides: Sequence[str] = (), fast: bool = False
) -> list[NodeProcess]:
    """Describe a recorded run against the simulated plant."""
    shared = {"problem": problem, "overrides": list(overrides), "lockstep": fast}
    shared["wait_for_recorder"] = True
    clock = {"use_sim_time": fast}
    # In real time, a short period leaves no room to subscribe at each trigger.
    link = shared | clock | {"sampling": "request" if period <= 0.05 and not fast else ""}
    files = (config_dir() / "nodes" / "demo.yaml",)
    return [
        NodeProcess(CONTROLLER, link, files),
        NodeProcess(ACTUATOR, link, files),
        NodeProcess(PLANT, shared),
        NodeProcess(RECORDER, {"bag": str(bag)} | clock),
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
    use_sim_time: bool = False,
) -> list[NodeProcess]:
    """Describe one side of a robot's link, or both. Without a bag there is no recorder."""
    if role not in ROLES:
        raise InputError(f"role: expected one of {', '.join(ROLES)}, not {role!r}")
    # The actuator itself insists on one, if the parameter file turns out to have none.
    if ACTUATOR in ROLES[role] and not stop_input and parameter_file is None:
        raise InputError(
            "stop_input is required: the input that is safe when there is no plan, "
            "as in stop_input:=[0.0]. Zero is not safe for every plant"
        )
    clock = {"use_sim_time": use_sim_time or None}
    shared = {"problem": problem, "drivers": drivers, "sampling": sampling, **clock}
    files = (config_dir() / "nodes" / "robot.yaml", *filter(None, [parameter_file]))
    nodes = [
        NodeProcess(CONTROLLER, shared, files),
        NodeProcess(ACTUATOR, {**shared, "stop_input": list(stop_input)}, files),
    ]
    if bag is not None:
        nodes.append(NodeProcess(RECORDER, {"bag": str(bag), **clock}))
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
