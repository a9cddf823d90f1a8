"""Finds the namespace in which a log has the topics of a drivers file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable

from stampc_core.errors import InputError


def full_name(topic: str, namespace: str) -> str:
    """Return a topic's name in a namespace, which one with a leading `/` ignores."""
    if topic.startswith("/"):
        return topic
    return "/" + f"{namespace.strip('/')}/{topic}".lstrip("/")


def choose_namespace(topics: Collection[str], present: Iterable[str], given: str | None) -> str:
    """Return the namespace that is `given`, or else the one with the most of the topics.

    Raises:
        InputError: If several have equally many.
    """
    if given is not None:
        return "/" + given.strip("/")
    found = Counter(
        name.removesuffix(f"/{topic}") or "/"
        for name in set(present)
        for topic in topics
        if not topic.startswith("/") and name.endswith(f"/{topic}")
    )
    most = max(found.values(), default=0)
    best = sorted(space for space, count in found.items() if count == most)
    if len(best) > 1:
        raise InputError(
            f"the drivers file fits {len(best)} namespaces: {', '.join(best)}. "
            "Say which with --namespace"
        )
    return best[0] if best else "/"
