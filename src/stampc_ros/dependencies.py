"""Checks at start-up that this Python has the libraries that stampc needs.

pip checks that as it installs, but colcon does not. This module imports none of them.
"""

from __future__ import annotations

import re
import shlex
import sys
import sysconfig
from collections.abc import Mapping
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from stampc_core.errors import StampcError

# colcon installs no copy of pyproject.toml to read these from. A test holds the two equal.
OLDEST = {
    "casadi": "3.7",
    "matplotlib": "3.5",
    "mcap": "1.6",
    "numpy": "1.21",
    "pydantic": "2.5",
    "pyyaml": "5.4",
    "rosbags": "0.11",
    "scipy": "1.8",
    "tqdm": "4.57",
    "zstandard": "0.17",
}
_MODULES = {"pyyaml": "yaml"}
_ONLY_FOR_COMMANDS = ("matplotlib", "tqdm")
_FIRST_FOR_NUMPY_2 = {"matplotlib": "3.8.4", "scipy": "1.13"}


def require_dependencies(*, for_nodes: bool = False) -> None:
    """Raise StampcError, with the command that mends it, if a library is missing or too old.

    Args:
        for_nodes: Leave out what only the `stampc` command uses, which a robot may lack.
    """
    names = [name for name in OLDEST if not (for_nodes and name in _ONLY_FOR_COMMANDS)]
    versions = {name: _version(name) for name in names}
    faults = _faults(versions)
    if not faults:
        return
    wanted = list(faults)
    # Or pip may bring a newer NumPy than the system's SciPy and ROS messages were built for.
    if versions["numpy"] and not any(it.startswith("numpy") for it in wanted):
        wanted.append(f"numpy<{_numbers(versions['numpy'])[0] + 1}")
    lines = [
        f"the Python at {sys.executable} lacks what stampc needs:",
        *(f"  {fault}" for fault in faults.values()),
        "To mend that, run:" if find_spec("pip") else "Install pip for that Python, and then run:",
        f"  {_pip_install(wanted)}",
    ]
    raise StampcError("\n".join(lines))


def ros_package_advice(error: ImportError) -> str:
    """Say which ROS package could not be imported, and how to get it."""
    package = (error.name or "").partition(".")[0]
    if package == "stampc_ros":
        return (
            f"{error}. If stampc was upgraded, build its messages again, with `colcon build` or "
            "`pip install`"
        )
    return (
        f"{error}. In a workspace run `rosdep install --from-paths src --ignore-src`, and with pip "
        'install stampc with its extra, as ".[ros]"'
    )


def _faults(versions: Mapping[str, str | None]) -> dict[str, str]:
    """Return what is wrong, by the requirement that mends it."""
    faults = {}
    for name, version in versions.items():
        requirement = f"{name}>={OLDEST[name]}"
        if version is None:
            faults[requirement] = f"{name} is missing"
        elif _is_older(version, OLDEST[name]):
            faults[requirement] = f"{_describe(name)} is older than {OLDEST[name]}"
    if _numbers(versions["numpy"] or "") >= (2,):
        for name, first in _FIRST_FOR_NUMPY_2.items():
            if _is_older(versions.get(name) or "", first):
                faults["numpy<2"] = f"{_describe('numpy')} is too new for {_describe(name)}"
    return faults


def _version(name: str) -> str | None:
    """Return a library's version, None if it is missing, or "" if it does not say."""
    spec = find_spec(_MODULES.get(name, name))
    if spec is None:
        return None
    try:
        version = metadata.version(name) or ""
    except metadata.PackageNotFoundError:
        return "" if spec.origin else None  # built from source, or a mere folder of that name
    return version if any(_numbers(version)) else ""  # some of Debian's packages say 0.0.0


def _numbers(version: str) -> tuple[int, ...]:
    release = re.match(r"\d+(\.\d+)*", version)
    return tuple(map(int, release[0].split("."))) if release else ()


def _is_older(version: str, than: str) -> bool:
    return bool(version) and _numbers(version) < _numbers(than)


def _describe(name: str) -> str:
    found = metadata.distribution(name)
    return f"{name} {found.version} (in {found.locate_file('')})"


def _pip_install(requirements: list[str]) -> str:
    flags = []
    if sys.prefix == sys.base_prefix:  # outside a virtual environment
        flags.append("--user")  # which leaves the system's own copies in place
        if Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():
            flags.append("--break-system-packages")
    return shlex.join([sys.executable, "-m", "pip", "install", *flags, *requirements])
