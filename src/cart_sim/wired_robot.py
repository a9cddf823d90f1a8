"""A problem, a MuJoCo model and a drivers file, checked against each other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from cart_sim.driver_messages import check_drivers
from cart_sim.hardware import Hardware
from cart_sim.mjcf import RobotModel, load_mjcf
from cart_sim.readings import ReadingKey
from cart_sim.state_map import StateMap
from stampc_core.errors import ProblemError
from stampc_core.problem.problem import Problem
from stampc_core.problem.timing import can_carry
from stampc_ros.drivers import Drivers, load_drivers
from stampc_ros.system.mujoco_files import find_mujoco_files


@dataclass(frozen=True, eq=False)
class WiredRobot:
    """All that it takes to run a problem against MuJoCo.

    Attributes:
        start: The problem's `simulation.initial_state`, as far as `states` can place it.
        warnings: Where the three do not fit, though they can run.
    """

    model: RobotModel
    drivers: Drivers
    states: StateMap
    start: Mapping[ReadingKey, float]
    warnings: tuple[str, ...]


def wire_robot(
    problem: Problem, model: str, drivers: str = "", lockstep: bool = False
) -> WiredRobot:
    """Load a model and a drivers file, by path or by shipped name. Raise InputError on a misfit."""
    files = find_mujoco_files(problem, model, drivers)
    robot, loaded = load_mjcf(files.model), load_drivers(files.drivers, problem)
    try:
        check_drivers(loaded, robot, len(problem.inputs))
        states = StateMap(problem, loaded.sensor.sources, robot.joints)
    except ProblemError as error:
        raise ProblemError(error.cause, error.key, files.drivers) from None
    # The clock stands still until there is a sample, so no later message could give one.
    oldest = problem.period if can_carry(problem) else problem.period / 4
    if lockstep and robot.hardware.longest_gap > oldest:
        cause = (
            f"sensor messages are up to {robot.hardware.longest_gap:g} s apart, and in lockstep "
            f"this problem needs one within the {oldest:g} s before each step"
        )
        raise ProblemError(cause, "stampc/publish_rate", str(files.model))
    start = states.quantities(problem.simulation.initial_state) if problem.simulation else {}
    warnings = tuple(_warnings(problem, robot.hardware, states))
    return WiredRobot(robot, loaded, states, start, warnings)


def _warnings(problem: Problem, hardware: Hardware, states: StateMap) -> Iterator[str]:
    if states.unknown:
        yield (
            f"no joint gives {', '.join(states.unknown)}: the model's own start applies, and "
            "the true value is not recorded"
        )
    for key, needed in (
        ("latency", hardware.longest_latency),
        ("sample_offset", hardware.read_delay),
    ):
        if (declared := getattr(problem.settings, key)) < needed - 1e-12:
            yield f"controller.{key} is {declared:g} s, and this hardware has up to {needed:g} s"
