"""Turns off Fast DDS's shared memory, which can freeze a node while its last command stays on."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

_TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"
_CHOICES = (_TRANSPORTS, "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_DEFAULT_PROFILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def without_shared_memory(environment: Mapping[str, str]) -> tuple[dict[str, str], str]:
    """Return the variables to add for the nodes, and a line for the log that says what holds.

    The user's own choice of transports is kept. Under another middleware both are empty.
    """
    if "fast" not in (environment.get("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"):
        return {}, ""
    chosen = [name for name in _CHOICES if environment.get(name)]
    chosen += [name for name in _DEFAULT_PROFILES if Path(name).is_file()]
    if chosen:
        return {}, f"Fast DDS's shared memory is left to {chosen[0]}"
    # With either of these, ROS itself sets up the transports, shared memory among them.
    for name, value in ("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST"), ("ROS_LOCALHOST_ONLY", "1"):
        if environment.get(name) == value:
            return {}, f"Fast DDS's shared memory stays on, because of {name}={value}"
    said = "Fast DDS's shared memory is off for these nodes; shared_memory:=true keeps it"
    return {_TRANSPORTS: "UDPv4"}, said
