"""Which states or outputs are a robot's position, for pictures of it. No decision rests on this."""

from __future__ import annotations

import re

from stampc_core.problem.problem import Problem
from stampc_core.problem.tracking import signal_names


def position_of(problem: Problem) -> dict[str, int]:
    """Return the places among the signals of the axes "x", "y" and "z", if there are two or more.

    They are known by their names: x, y and z, or those with one prefix or suffix, as in tip_x,
    px and x_pos. Outputs come before states, and plain names before others. A prefix that usually
    means a rate or a force, as in vx, does not count.
    """
    groups: dict[tuple[str, str], dict[str, int]] = {}
    for place, name in enumerate(signal_names(problem)):
        if match := re.fullmatch(r"(p?|\w+_)([xyz])(|_pos|_position)", name, re.IGNORECASE):
            prefix, axis, suffix = match.groups()
            if not re.fullmatch(r"(v|vel|velocity|speed|w|omega|rate|a|acc|f|force)_", prefix):
                groups.setdefault((prefix, suffix), {})[axis.lower()] = place
    states = len(problem.states)
    found = [(key, axes) for key, axes in groups.items() if len(axes) > 1]
    found.sort(key=lambda each: (min(each[1].values()) < states, any(each[0])))
    return dict(sorted(found[0][1].items())) if found else {}
