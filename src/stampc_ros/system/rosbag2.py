"""The command that records a run with rosbag2."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from pathlib import Path

import yaml

from stampc_ros import topics

# A killed rosbag2 loses the chunk that it is filling. Its own size holds minutes of a run.
_CHUNK_BYTES = 4096


def record_command(bag: Path, names: Mapping[str, str], scratch: Path, has_mcap: bool) -> list[str]:
    """Return the `ros2 bag record` command, and write the files that it names into `scratch`.

    It records on the wall clock. With --use-sim-time, rosbag2 would drop whatever comes before the
    first /clock, and readers go by the messages' own stamps anyway.

    Args:
        names: The full name of each recorded topic, by its relative name.
    """
    # rosbag2's own queue of 10 overflows in a fast run.
    profiles = {
        names[topic]: {
            "history": "keep_last",
            "depth": 10_000,
            "reliability": "reliable",
            "durability": "volatile" if topic == topics.TARGET else "transient_local",
        }
        for topic in topics.RECORDED
    }
    folder = Path(tempfile.mkdtemp(prefix="recorder-", dir=scratch))  # a launch may have several
    qos = folder / "qos.yaml"
    qos.write_text(yaml.safe_dump(profiles))
    # A pattern, since the way to list topics differs between distributions.
    pattern = f"^({'|'.join(profiles)})$"
    options = {"--output": bag, "--regex": pattern, "--qos-profile-overrides-path": qos}
    if has_mcap:
        storage = folder / "storage.yaml"
        storage.write_text(yaml.safe_dump({"chunkSize": _CHUNK_BYTES}))
        options |= {"--storage": "mcap", "--storage-config-file": storage}
    return ["ros2", "bag", "record", *(str(word) for pair in options.items() for word in pair)]
