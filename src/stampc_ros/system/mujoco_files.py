"""Finds the files of a run against MuJoCo. It does not import MuJoCo."""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from stampc_core.errors import InputError, StampcError
from stampc_ros.shipped import config_dir

if TYPE_CHECKING:
    from stampc_core.problem.problem import Problem


@dataclass(frozen=True)
class MujocoFiles:
    """An MJCF file, and the path or shipped name of the drivers file that wires it."""

    model: Path
    drivers: str


def require_mujoco() -> None:
    """Raise StampcError, which names the extra, if MuJoCo is not installed."""
    if importlib.util.find_spec("mujoco") is None:
        raise StampcError(
            "MuJoCo is not installed: install stampc with its 'mujoco' extra, as in "
            'pip install ".[ros,mujoco]", or in a workspace run pip install mujoco'
        )


def shipped_models() -> dict[str, Path]:
    """Return the shipped MJCF files by name."""
    return {file.stem: file for file in sorted((config_dir() / "mujoco").glob("*.xml"))}


def find_mujoco_files(problem: Problem, model: str = "", drivers: str = "") -> MujocoFiles:
    """Resolve a path or a shipped name.

    With no model, it is the shipped one that has the problem's name. With no drivers file, it is
    the shipped one that has the model's.
    """
    shipped, name = shipped_models(), model or problem.name
    file = Path(name).expanduser()
    if not (model and file.is_file()):
        if name not in shipped:
            raise InputError(
                f"no MuJoCo model '{name}': give an MJCF file, or one of {', '.join(shipped)}"
            )
        file = shipped[name]
    if not drivers and file.stem not in shipped:
        raise InputError(f"{file} needs a drivers file, to map its joints to the problem's states")
    return MujocoFiles(file.absolute(), drivers or file.stem)
