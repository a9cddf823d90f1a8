"""Finds the topics of a drivers file in a bag."""

from __future__ import annotations

from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem
from stampc_ros.bags.files import BagError, Topic
from stampc_ros.drivers.sections import DriversSection
from stampc_ros.logs.contents import BagContents
from stampc_ros.logs.message_types import full_type_name
from stampc_ros.logs.namespaces import choose_namespace, full_name


class MissingTopicError(BagError):
    """A bag has no message on a topic that a drivers file needs."""


def match_topics(
    contents: BagContents, section: DriversSection, problem: Problem, namespace: str | None
) -> tuple[dict[str, Topic], DriversSection]:
    """Return the bag's topic for each of the file's, and the file less the topics it can spare."""
    measured = {state.name for state in problem.states if state.measured}
    unmeasured = {state.name for state in problem.states} - measured
    spare = {topic for topic, it in section.sensors.items() if set(it.states) <= unmeasured}
    spare |= {
        t for t, it in section.commands.items() if not any(f.input for f in it.fields.values())
    }
    types = {topic: it.type for topic, it in section.sensors.items()}
    types |= {topic: it.type for topic, it in section.commands.items()}
    present = {"/" + it.name.lstrip("/"): it for it, count in contents.counts.items() if count}
    try:
        space = choose_namespace(set(types) - spare, present, namespace)
    except InputError as error:
        raise contents.error(str(error)) from None
    found = {it: present[full_name(it, space)] for it in types if full_name(it, space) in present}
    if missing := [full_name(it, space) for it in types if it not in {*found, *spare}]:
        cause = f"it has no message on {', '.join(missing)}, which the drivers file names"
        raise MissingTopicError(str(contents.error(cause)))
    for name, topic in found.items():
        if topic.type != full_type_name(types[name]):
            cause = (
                f"{topic.name} has the type {topic.type}, but the drivers file says {types[name]}"
            )
            raise contents.error(cause)
    kept = {
        part: {topic: it for topic, it in getattr(section, part).items() if topic in found}
        for part in ("sensors", "commands")
    }
    return found, section.model_copy(update=kept)
