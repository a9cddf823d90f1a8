"""What a bag holds, as far as its index tells."""

from __future__ import annotations

from pathlib import Path

from stampc_ros import topics
from stampc_ros.bags.files import BagError, Files
from stampc_ros.bags.remapped import usual_name

MOST_BAG_BYTES = 20 * 10**9
"""The largest bag. All of an MCAP file is read, whatever its topics."""

_TOPICS_LISTED = 40


class BagContents:
    """The number of messages of each topic, and the `definitions` of the bag's `Files`.

    Raises:
        BagError: If it is no bag, or too large.
    """

    def __init__(self, path: Path) -> None:
        files = Files(path)
        if files.size > MOST_BAG_BYTES:
            raise BagError(
                f"{path}: it has {files.size / 1e9:,.1f} GB, and the limit is "
                f"{MOST_BAG_BYTES / 1e9:.0f} GB; keep only the topics of the drivers file, with "
                "ros2 bag convert"
            )
        counts = files.counts()
        self.path, self.definitions, self._warnings = path, files.definitions, files.warnings
        self.counts = {topic: counts[topic] for topic in sorted(files.topics)}

    @property
    def has_run(self) -> bool:
        """Whether stampc recorded a run in it."""
        return any(usual_name(topic) == topics.RUN for topic in self.counts)

    def error(self, cause: str) -> BagError:
        """Return an error that also lists the topics."""
        lines = [
            f"  {topic.name} ({topic.type or 'no type'}, {count:,} messages)"
            for topic, count in self.counts.items()
        ]
        if len(lines) > _TOPICS_LISTED:
            lines[_TOPICS_LISTED:] = [f"  and {len(lines) - _TOPICS_LISTED} more"]
        listing = ["Its topics are:", *lines] if lines else ["It has no topics."]
        return BagError("\n".join([f"{self.path}: {cause}", *self._warnings, *listing]))
