"""Loads the package's message types without ROS, from the .msg files that rosidl builds."""

from __future__ import annotations

import functools
from importlib import metadata
from pathlib import Path

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from stampc_core.errors import StampcError

PACKAGE = "stampc_ros/msg/"
FORMAT = 1  # RunInfo.FORMAT


@functools.cache
def typestore() -> Typestore:
    """Return ROS's standard types and ours.

    Definitions inside a bag are never added: rosbags turns a definition into Python and runs it.
    """
    store = get_typestore(Stores.ROS2_JAZZY)
    types = {}
    for path in _message_files():
        types.update(get_types_from_msg(path.read_text(encoding="utf-8"), PACKAGE + path.stem))
    store.register(types)
    return store


def release() -> str:
    """Return the version of stampc."""
    try:
        return metadata.version("stampc-ros")
    except metadata.PackageNotFoundError:  # colcon installs no such record
        return "unknown"


def _message_files() -> list[Path]:
    here = Path(__file__).resolve().parent
    for folder in (here / "msg", here.parents[2] / "msg"):  # installed, or in a source tree
        if paths := sorted(folder.glob("*.msg")):
            return paths
    raise StampcError(f"the message definitions are missing from {here / 'msg'}; reinstall stampc")
