"""Loads an MJCF file, and checks that a driver could run it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cart_sim.hardware import DIFF_DRIVE, PREFIX, Hardware, read_hardware
from stampc_core.errors import ProblemError
from stampc_ros.system.mujoco_files import require_mujoco

try:
    import mujoco
except ImportError:
    require_mujoco()
    raise

__all__ = ["RobotModel", "load_mjcf", "mujoco"]

_SCALAR = (int(mujoco.mjtJoint.mjJNT_HINGE), int(mujoco.mjtJoint.mjJNT_SLIDE))


@dataclass(frozen=True, eq=False)
class RobotModel:
    """A MuJoCo model and its hardware.

    Attributes:
        physics: The `mujoco.MjModel`.
        joints: The hinges and sliders that have a name.
        driven: The actuators that a command sets: all in order, or the left and right wheel's.
    """

    physics: Any
    hardware: Hardware
    joints: tuple[str, ...]
    driven: tuple[int, ...]


def load_mjcf(file: Path) -> RobotModel:
    """Read a model, or raise ProblemError with the file and the cause."""
    try:
        physics = mujoco.MjModel.from_xml_path(str(file))
    except ValueError as error:
        raise ProblemError(" ".join(str(error).split()), file=str(file)) from None
    every = (physics.joint(index) for index in range(physics.njnt))
    joints = tuple(joint.name for joint in every if joint.name and joint.type[0] in _SCALAR)
    try:
        hardware = read_hardware(_numbers(physics), _texts(physics), joints)
        return RobotModel(physics, hardware, joints, _driven(physics, hardware))
    except ProblemError as error:
        raise ProblemError(error.cause, error.key, str(file)) from None


def _numbers(physics: Any) -> dict[str, float]:
    entries = (physics.numeric(index) for index in range(physics.nnumeric))
    ours = {entry.name: entry.data for entry in entries if entry.name.startswith(PREFIX)}
    for name in (name for name, data in ours.items() if len(data) != 1):
        raise ProblemError("expected one number", name)
    return {name.removeprefix(PREFIX): float(data[0]) for name, data in ours.items()}


def _texts(physics: Any) -> dict[str, str]:
    texts = {}
    for index, (start, size) in enumerate(zip(physics.text_adr, physics.text_size, strict=True)):
        name = mujoco.mj_id2name(physics, mujoco.mjtObj.mjOBJ_TEXT, index) or ""
        if name.startswith(PREFIX):
            texts[name.removeprefix(PREFIX)] = physics.text_data[start : start + size - 1].decode()
    return texts


def _driven(physics: Any, hardware: Hardware) -> tuple[int, ...]:
    if hardware.wheels:
        return _servo_of(physics, hardware.wheels.left), _servo_of(physics, hardware.wheels.right)
    if not physics.nu:
        raise ProblemError("missing; the commands need something to drive", "actuator")
    return tuple(range(physics.nu))


def _servo_of(physics: Any, wheel: str) -> int:
    for actuator in (physics.actuator(index) for index in range(physics.nu)):
        on_joint = actuator.trntype[0] == int(mujoco.mjtTrn.mjTRN_JOINT)
        gain, (_, by_position, by_speed) = actuator.gainprm[0], actuator.biasprm[:3]
        is_servo = gain > 0 and by_position == 0 and by_speed == -gain
        if on_joint and is_servo and actuator.trnid[0] == physics.joint(wheel).id:
            return int(actuator.id)
    raise ProblemError(f"{DIFF_DRIVE} needs a <velocity> on the joint '{wheel}'", "actuator")
