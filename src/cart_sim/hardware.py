"""The sensors, the driver and their timing, as an MJCF file's `<custom>` section gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from stampc_core.errors import ProblemError
from stampc_core.problem.wording import suggestion

PREFIX = "stampc/"
FORWARD_COMMAND, DIFF_DRIVE = "forward_command_controller", "diff_drive_controller"

_ENCODER = "encoder/"
_TIMES = ("jitter", "read_delay", "write_delay", "cmd_vel_timeout")  # these may be zero
_NUMBERS = ("update_rate", "publish_rate", "wheel_radius", "wheel_separation", *_TIMES)
_TEXTS = ("controller", "left_wheel", "right_wheel")
_FASTEST = 10_000.0  # Hz


@dataclass(frozen=True)
class Wheels:
    """The settings of `diff_drive_controller`: two joints, two lengths in m, and a time in s."""

    left: str
    right: str
    radius: float
    separation: float
    timeout: float


@dataclass(frozen=True)
class Hardware:
    """What lies between the physics and the topics. Rates are in Hz, and times in seconds.

    Attributes:
        update_rate: Of the loop that reads the encoders and writes the commands.
        publish_rate: Of the sensor messages. Each comes from the first update that is due.
        jitter: The most by which an update is late.
        read_delay: The most by which a reading is older than its stamp.
        write_delay: From an update until its command acts.
        encoders: The size of one count, by joint. A joint that has none is read exactly.
        wheels: None under `forward_command_controller`.
    """

    update_rate: float
    publish_rate: float
    jitter: float
    read_delay: float
    write_delay: float
    encoders: Mapping[str, float]
    wheels: Wheels | None

    @property
    def longest_gap(self) -> float:
        """The most seconds between the stamps of two sensor messages."""
        updates = math.ceil(self.update_rate / self.publish_rate - 1e-9)
        return updates / self.update_rate + self.jitter

    @property
    def longest_latency(self) -> float:
        """The most seconds from a command's arrival until it acts."""
        return 1 / self.update_rate + self.jitter + self.write_delay


def read_hardware(
    numbers: Mapping[str, float], texts: Mapping[str, str], joints: tuple[str, ...]
) -> Hardware:
    """Check the custom entries, whose names are given without `PREFIX`."""
    _check_names(numbers, texts, joints)
    for name, value in numbers.items():
        if not (0 < value < math.inf or (value == 0 and name in _TIMES)):
            raise ProblemError(f"expected a positive number, not {value:g}", PREFIX + name)
    controller = texts.get("controller", FORWARD_COMMAND)
    if controller not in (FORWARD_COMMAND, DIFF_DRIVE):
        cause = f"expected {FORWARD_COMMAND} or {DIFF_DRIVE}, not {controller!r}"
        raise ProblemError(cause, PREFIX + "controller")
    wheels = _wheels(numbers, texts, joints) if controller == DIFF_DRIVE else None
    rate = numbers.get("update_rate", 100.0)
    hardware = Hardware(
        update_rate=rate,
        publish_rate=numbers.get("publish_rate", min(rate, 50.0) if wheels else rate),
        jitter=numbers.get("jitter", 0.0),
        read_delay=numbers.get("read_delay", 0.0),
        write_delay=numbers.get("write_delay", 0.0),
        encoders={it: numbers[_ENCODER + it] for it in joints if _ENCODER + it in numbers},
        wheels=wheels,
    )
    if rate > _FASTEST:
        raise ProblemError(f"expected at most {_FASTEST:g} Hz", PREFIX + "update_rate")
    if hardware.publish_rate > rate:
        raise ProblemError(f"is above update_rate, {rate:g} Hz", PREFIX + "publish_rate")
    if hardware.jitter + hardware.read_delay >= 1 / rate:
        cause = f"with read_delay, it must be shorter than one update, {1 / rate:g} s"
        raise ProblemError(cause, PREFIX + "jitter")
    return hardware


def _check_names(
    numbers: Mapping[str, float], texts: Mapping[str, str], joints: tuple[str, ...]
) -> None:
    numeric = (*_NUMBERS, *(_ENCODER + joint for joint in joints))
    for given, known, element in ((numbers, numeric, "numeric"), (texts, _TEXTS, "text")):
        for name in sorted(given.keys() - set(known)):
            raise ProblemError(f"unknown <{element}>; {suggestion(name, known)}", PREFIX + name)


def _wheels(
    numbers: Mapping[str, float], texts: Mapping[str, str], joints: tuple[str, ...]
) -> Wheels:
    for name in ("wheel_radius", "wheel_separation"):
        if name not in numbers:
            raise ProblemError(f"missing; {DIFF_DRIVE} needs it", PREFIX + name)
    names = {side: texts.get(side, side) for side in ("left_wheel", "right_wheel")}
    for side, joint in names.items():
        if joint not in joints:
            cause = f"the model has no joint '{joint}'; {suggestion(joint, joints)}"
            raise ProblemError(cause, PREFIX + side)
    return Wheels(
        left=names["left_wheel"],
        right=names["right_wheel"],
        radius=numbers["wheel_radius"],
        separation=numbers["wheel_separation"],
        timeout=numbers.get("cmd_vel_timeout", 0.5),
    )
