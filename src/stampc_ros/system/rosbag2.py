"""The command that records a run with rosbag2."""

from __future__ import annotations

from pathlib import Path

import yaml

from stampc_ros import topics


def record_command(bag: Path, namespace: str, scratch: Path) -> list[str]:
    """Return the `ros2 bag record` command, and write the QoS file that it names into `scratch`.

    It records on the wall clock. With --use-sim-time, rosbag2 would drop whatever comes before the
    first /clock, and readers go by the messages' own stamps anyway.
    """
    # rosbag2's own queue of 10 overflows in a fast run.
    profiles = {
        f"{namespace}/{topic}": {
            "history": "keep_last",
            "depth": 10_000,
            "reliability": "reliable",
            "durability": "volatile" if topic == topics.TARGET else "transient_local",
        }
        for topic in topics.RECORDED
    }
    qos = scratch / f"recorder_qos{namespace.replace('/', '-')}.yaml"
    qos.write_text(yaml.safe_dump(profiles))
    # A pattern, since the way to list topics differs between distributions.
    pattern = f"^{namespace}/({'|'.join(topics.RECORDED)})$"
    options = {"--output": bag, "--regex": pattern, "--qos-profile-overrides-path": qos}
    return ["ros2", "bag", "record", *(str(word) for pair in options.items() for word in pair)]
