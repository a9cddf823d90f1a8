"""Every node parameter, declared once. Imports no ROS.

`python -m stampc_ros.nodes.parameters > docs/parameters.md` writes their reference page.
"""

from __future__ import annotations

import contextlib
import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from stampc_core.errors import InputError

P = TypeVar("P", bound="CommonParameters")

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")


@dataclass(frozen=True)
class Rule:
    """What a parameter means and may be. Its kind is the annotation of its field."""

    description: str
    at_most: float | None = None
    choices: tuple[str, ...] = ()

    @property
    def constraint(self) -> str:
        """The range or the choices, in words."""
        return " or ".join(self.choices) if self.at_most is None else f"0 to {self.at_most:g}"


def _parameter(default: Any, description: str, **limits: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(description, **limits)})


@dataclass(frozen=True)
class CommonParameters:
    """The parameters of every node that reads the problem."""

    problem: str = _parameter("", "A problem file, or the name of a shipped problem. Required.")
    overrides: tuple[str, ...] = _parameter((), "Changes to the problem, each as for `--set`.")
    lockstep: bool = _parameter(
        False,
        "The simulator drives `/clock` and waits for the others, which also need `use_sim_time`.",
    )
    wait_for_recorder: bool = _parameter(
        False, "Hold up the start until a node with `recorder` in its name subscribes to this one."
    )


@dataclass(frozen=True)
class LinkParameters(CommonParameters):
    """The parameters that the controller and the actuator share."""

    simulated: bool = _parameter(
        False,
        "The plant is cart_sim or mujoco_sim: follow the steps, targets, online values and lost "
        "plans of `simulation`.",
    )
    drivers: str = _parameter(
        "",
        "A drivers file, for sensors, commands, references and online values. Without one, `state` "
        "comes in and `command` goes out.",
    )
    sampling: str = _parameter(
        "subscribe",
        "Whether the controller subscribes to the sensors at each trigger, or requests a sample "
        "from the actuator. Give both nodes the same.",
        choices=("subscribe", "request"),
    )
    sample_tolerance: float = _parameter(
        0.0,
        "How far from its step a sample may be stamped, in seconds. 0 is the period if the "
        "controller is `stamped`, and otherwise a quarter of it.",
        at_most=60.0,
    )
    autostart: bool = _parameter(True, "Configure and activate without a lifecycle manager.")


@dataclass(frozen=True)
class ControllerParameters(LinkParameters):
    """The controller's parameters."""

    lead: float = _parameter(
        0.1, "How long before a step to subscribe or to ask, in seconds.", at_most=1.0
    )
    stamped: bool = _parameter(
        True,
        "Carry each reading from its stamp to the step, if the model allows that. It has no effect "
        "on `state` in a `simulated` or `standalone` run.",
    )
    standalone: bool = _parameter(
        False, "Run with no actuator, as if every plan were played. For playing a bag into it."
    )


@dataclass(frozen=True)
class ActuatorParameters(LinkParameters):
    """The actuator's parameters."""

    stop_input: tuple[float, ...] = _parameter(
        (),
        "What to send when there is no plan, one value an input. It is not certified. Required, "
        "unless `simulated` makes it the steady input.",
    )
    grace: float = _parameter(
        0.0,
        "How long after a step's instant a plan for it is still taken up, in seconds. It must be "
        "shorter than the period. 0 is a quarter of the period, or half if `simulated`.",
        at_most=60.0,
    )
    clock_timeout: float = _parameter(
        1.0,
        "Send `stop_input` once simulated time has stood still for this many seconds. 0 is never.",
        at_most=3600.0,
    )


@dataclass(frozen=True)
class MujocoParameters(CommonParameters):
    """The parameters of mujoco_sim."""

    model: str = _parameter(
        "", "An MJCF file, or a shipped name. By default, the one with the problem's name."
    )
    drivers: str = _parameter(
        "", "The drivers file that the actuator has. By default, that of a shipped model."
    )
    seed: int = _parameter(0, "Of the hardware's phase, jitter and delays.")


NODES: Mapping[str, type[CommonParameters]] = {
    "controller": ControllerParameters,
    "actuator": ActuatorParameters,
    "cart_sim": CommonParameters,
    "mujoco_sim": MujocoParameters,
}
KNOWN = frozenset(entry.name for node in NODES.values() for entry in fields(node))
"""The parameters of all these nodes. One section of a file may serve them all."""


def is_known(name: str) -> bool:
    """Return whether a parameter is stampc's, or one that ROS gives every node."""
    return name in KNOWN or name.split(".")[0] in _OF_ROS


def unknown_parameters(kind: type[CommonParameters], names: Iterable[str]) -> dict[str, str]:
    """Map each name that neither stampc nor ROS knows to the nearest of the node's, or to ""."""
    own = [entry.name for entry in fields(kind)]
    return {
        name: "".join(difflib.get_close_matches(name, own, n=1))
        for name in names
        if not is_known(name)
    }


def read_parameters(kind: type[P], given: Mapping[str, Any]) -> P:
    """Check the values that a node was given, and fill in the defaults.

    The other stampc nodes' parameters are ignored. So is None, which is how an empty list arrives.
    """
    own = {entry.name: entry for entry in fields(kind)}
    for name, near in unknown_parameters(kind, given).items():
        hint = f"did you mean '{near}'?" if near else f"there are {', '.join(own)}"
        raise InputError(f"unknown parameter '{name}'; {hint}")
    values = {}
    for name, entry in own.items():
        if given.get(name) is not None:
            try:
                values[name] = _checked(given[name], str(entry.type), entry.metadata["rule"])
            except ValueError as error:
                raise InputError(f"parameter '{name}': {error}, not {given[name]!r}") from None
    return kind(**values)


def _checked(value: Any, kind: str, rule: Rule) -> Any:
    if kind == "float":
        number = _number(value)
        if rule.at_most is not None and not 0 <= number <= rule.at_most:
            raise ValueError(f"expected {rule.constraint}")
        return number
    if kind == "int":
        if isinstance(value, bool) or not isinstance(value, int) or value < 0:
            raise ValueError("expected a whole number, 0 or more")
        return value
    if kind == "tuple[float, ...]":
        if isinstance(value, str):  # how a launch argument arrives
            value = value.strip("[] ").replace(",", " ").split()
        return tuple(_number(item) for item in _items(value))
    if kind == "tuple[str, ...]":
        return tuple(_checked(item, "str", rule) for item in _items(value) if item != "")
    if not isinstance(value, bool if kind == "bool" else str):
        raise ValueError("expected true or false" if kind == "bool" else "expected text")
    if rule.choices and value not in rule.choices:
        raise ValueError(f"expected {rule.constraint}")
    return value


def _items(value: Any) -> Sequence[Any]:
    return [value] if isinstance(value, (str, int, float)) else list(value)


def _number(value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    raise ValueError("expected a finite number")


_INTRODUCTION = """\
# Node parameters

<!-- Generated by `python -m stampc_ros.nodes.parameters > docs/parameters.md`. -->

Parameters are read once, at start-up. `1` serves for `1.0`, though ROS itself refuses a list that
mixes the two. `-p` overrides every file, and an empty list leaves the default.
[config/nodes/](../config/nodes) has files to start from.

A node exits with status 2 if a value is out of range, if `-p` or its own section of a file has an
unknown parameter, or if a `--params-file` reaches no stampc node of its namespace. An unknown
parameter in a shared section such as `/**` may be another node's, so it only gets a warning.
"""
_KINDS = {"str": "text", "tuple[str, ...]": "list of text", "tuple[float, ...]": "list of floats"}


def reference_page() -> str:
    """Return the manual's page on the parameters."""
    lines = [_INTRODUCTION]
    for node, kind in NODES.items():
        lines += [f"## {node}\n", "| Name | Type | Default | Range | Meaning |", "|---" * 5 + "|"]
        for entry in fields(kind):
            rule, name = entry.metadata["rule"], str(entry.type)
            default = "" if entry.default in ("", ()) else f"`{str(entry.default).lower()}`"
            cells = (f"`{entry.name}`", _KINDS.get(name, name), default, rule.constraint)
            lines.append(f"| {' | '.join(cells)} | {rule.description} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference_page(), end="")
