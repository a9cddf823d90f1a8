"""Writes a standard rosbag2 folder: indexed MCAP with the definitions, and `metadata.yaml`."""

from __future__ import annotations

import contextlib
import errno
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer

from stampc_ros import topics
from stampc_ros.bags.definitions import typestore
from stampc_ros.bags.files import BagError

FLUSHES_PER_FILE = 20_000
_NO_LIMIT = {"sec": 9223372036, "nsec": 854775807}  # RMW_DURATION_INFINITE


def check_new(path: str | os.PathLike[str]) -> None:
    """Raise BagError unless a bag can be made at `path`. Call it before the run starts."""
    folder = Path(path).absolute()
    if os.path.lexists(folder):
        raise BagError(f"{path} exists already, and a bag never overwrites; choose another name")
    # On Windows even the root, a drive, may not exist.
    parent = next(filter(os.path.lexists, folder.parents), Path(folder.anchor))
    if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
        raise BagError(f"cannot make the bag {path}: {parent} is not a folder that you can write")


@dataclass
class _Extent:
    """The span of some messages in time, and their number."""

    first: int = 2**63 - 1
    last: int = 0
    count: int = 0

    def add(self, nanoseconds: int) -> None:
        self.first, self.last = min(self.first, nanoseconds), max(self.last, nanoseconds)
        self.count += 1

    def described(self) -> dict[str, Any]:
        first = min(self.first, self.last)
        return {
            "starting_time": {"nanoseconds_since_epoch": first},
            "duration": {"nanoseconds": self.last - first},
            "message_count": self.count,
        }


class BagWriter:
    """A bag being written. A bad path raises BagError, and a failure to write raises OSError.

    rosbags' writer is not used because it cannot be flushed, so a crash would lose its buffer.

    Args:
        names: The full name of each recorded topic, by its relative name. The default has no
            namespace.
        flushes_per_file: The index of a file stays in memory until the file is finished and grows
            with each flush, so an endless recording goes on in a new file after this many.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        names: Mapping[str, str] | None = None,
        flushes_per_file: int = FLUSHES_PER_FILE,
    ) -> None:
        check_new(path)
        self._folder = Path(path)
        self._topics = {name: _describe(name, names) for name in topics.RECORDED}
        self._flushes_per_file = flushes_per_file
        self._counts: Counter[str] = Counter()
        self._whole = _Extent()
        self._files: dict[str, _Extent] = {}
        try:
            self._folder.mkdir(parents=True)
            self._start_file()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):  # a full disk, and not a bad path
                raise
            raise BagError(f"cannot make the bag {path}: {error.strerror}") from error

    def write(self, topic: str, nanoseconds: int, data: bytes) -> None:
        """Add a serialised message to a topic, by relative name."""
        if self._flushes >= self._flushes_per_file:
            self._finish_file()
            self._start_file()
        self._mcap.add_message(self._channels[topic], nanoseconds, data, nanoseconds)
        self._counts[topic] += 1
        self._whole.add(nanoseconds)
        self._extent.add(nanoseconds)

    def flush(self) -> None:
        """Hand all that was written to the operating system, where it outlives this process."""
        self._mcap.flush()
        self._flushes += 1

    def close(self) -> None:
        """Finish the bag."""
        self._finish_file()
        text = yaml.safe_dump(self._metadata(), sort_keys=False, allow_unicode=True)
        (self._folder / "metadata.yaml").write_text(text, encoding="utf-8")

    def abandon(self) -> None:
        """Close a bag that cannot be finished. What was flushed stays readable."""
        with contextlib.suppress(OSError):
            self._stream.close()

    def _start_file(self) -> None:
        name = f"{self._folder.absolute().name}_{len(self._files)}.mcap"
        self._stream = (self._folder / name).open("xb")
        self._extent = self._files[name] = _Extent()
        self._flushes = 0
        self._mcap: Any = Writer(self._stream)
        self._mcap.start(profile="ros2")
        schemas = {}
        for kind in topics.RECORDED.values():
            definition, _ = typestore().generate_msgdef(kind, ros_version=2)
            schemas[kind] = self._mcap.register_schema(kind, "ros2msg", definition.encode())
        self._channels = {}
        for topic, described in self._topics.items():
            details = {
                "offered_qos_profiles": described["offered_qos_profiles"],
                "topic_type_hash": described["type_description_hash"],
            }
            self._channels[topic] = self._mcap.register_channel(
                described["name"], "cdr", schemas[described["type"]], details
            )

    def _finish_file(self) -> None:
        with self._stream:
            self._mcap.finish()

    def _metadata(self) -> dict[str, Any]:
        return {
            "rosbag2_bagfile_information": {
                "version": 8,
                "storage_identifier": "mcap",
                **self._whole.described(),
                "topics_with_message_count": [
                    {"topic_metadata": described, "message_count": self._counts[topic]}
                    for topic, described in self._topics.items()
                ],
                "compression_format": "",
                "compression_mode": "",
                "relative_file_paths": list(self._files),
                "files": [{"path": name, **it.described()} for name, it in self._files.items()],
                "custom_data": None,
                "ros_distro": os.environ.get("ROS_DISTRO", ""),
            }
        }


def _describe(name: str, names: Mapping[str, str] | None) -> dict[str, str]:
    kind = topics.RECORDED[name]
    return {
        "name": names[name] if names else f"/{name}",
        "type": kind,
        "serialization_format": "cdr",
        "offered_qos_profiles": _offered_qos(latched=name != topics.TARGET),
        "type_description_hash": typestore().hash_rihs01(kind),
    }


def _offered_qos(latched: bool) -> str:
    """Describe a reliable publisher in rmw's numbers, which every release of rosbag2 reads."""
    profile = {
        "history": 1,
        "depth": 100,
        "reliability": 1,
        "durability": 1 if latched else 2,
        "deadline": dict(_NO_LIMIT),
        "lifespan": dict(_NO_LIMIT),
        "liveliness": 1,
        "liveliness_lease_duration": dict(_NO_LIMIT),
        "avoid_ros_namespace_conventions": False,
    }
    return yaml.safe_dump([profile], sort_keys=False).strip()
