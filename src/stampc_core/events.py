"""What stampc tells its user along the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

Progress = Callable[[str], None]
"""Is told, in a few words, of each piece of work that takes a noticeable time."""


@dataclass(frozen=True)
class Event:
    """Something out of the ordinary. `kind` is a word or two, such as "lost plan"."""

    step: int
    kind: str
    message: str


UNRECORDED = "unrecorded"
"""The kind of event for something that a controller was given, and that a replay cannot know."""
