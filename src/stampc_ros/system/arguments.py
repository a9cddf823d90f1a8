"""Launch arguments, which are all text, as checked values."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator, Sequence

from stampc_core.errors import InputError
from stampc_core.problem.problem import Input
from stampc_ros import topics
from stampc_ros.system.node_process import Remappings

_WORDS = r"[A-Za-z_]\w*(?:/[A-Za-z_]\w*)*"


def flag(name: str, text: str) -> bool:
    """Read true or false."""
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name}: expected true or false, not {text!r}")
    return text.lower() in ("true", "1")


def domain(text: str) -> int | None:
    """Read a ROS domain, or None from no text."""
    if text and not text.isdecimal():
        raise InputError(f"domain: expected a whole number, not {text!r}")
    return int(text) if text else None


def namespace(text: str) -> str:
    """Read a namespace, and return it as `/robot`, or as "" for the root."""
    name = text.strip("/")
    if name and not re.fullmatch(_WORDS, name, re.ASCII):
        raise InputError(
            f"namespace: expected words of letters, digits and underscores, not {text!r}"
        )
    return f"/{name}" if name else ""


def stop_input(text: str, inputs: Sequence[Input]) -> list[float]:
    """Read one number for each input, as `0`, `[0, 1.5]` or `0,1.5`. No text gives no numbers."""
    words = text.strip().removeprefix("[").removesuffix("]").replace(",", " ").split()
    try:
        values = [float(word) for word in words]
    except ValueError:
        values = [math.nan]
    if values and (len(values) != len(inputs) or not all(map(math.isfinite, values))):
        names = ", ".join(variable.name for variable in inputs)
        raise InputError(f"stop_input: expected a finite number for each of {names}, not {text!r}")
    return values


def remappings(text: str) -> Remappings:
    """Read rules such as `plan:=mpc/plan`, with commas or spaces between them."""
    rules = []
    for word in text.strip().removeprefix("[").removesuffix("]").replace(",", " ").split():
        rule = re.fullmatch(rf"(?!__)(/?{_WORDS}):=(/?{_WORDS})", word, re.ASCII)
        if rule is None:
            raise InputError(f"remap: expected two names, as in plan:=mpc/plan, not {word!r}")
        rules.append((rule[1], rule[2]))
    return tuple(rules)


def misspelt(rules: Remappings) -> Iterator[str]:
    """Yield a note for each rule that nearly names one of our topics. It may mean a driver's."""
    ours = [*topics.RECORDED, topics.RECEIPT, topics.COMMAND, topics.SAMPLE]
    for name, _ in rules:
        if name not in ours and (near := difflib.get_close_matches(name, ours, 1, cutoff=0.7)):
            yield f"remap: stampc's own name is '{near[0]}', and the rule is for '{name}'"
