"""The way to write a value that is a good expression, or nearly one, but is not YAML."""

from __future__ import annotations

import re

from stampc_core.problem.parsing import advice, limits
from stampc_core.problem.parsing.tokens import NAME

_SHOWN = 80
_ASSIGNMENT = re.compile(rf"\n *({NAME}) *=(?!=)")


def on_assignment(text: str, start: int, fault: int) -> str:
    """Return how to mend a line such as `A = 1` between a key and a fault, or ""."""
    found = _ASSIGNMENT.search(text, start, fault + _SHOWN)
    if found is None or found.start() >= fault:
        return ""
    name, line = found[1][:_SHOWN], text.count("\n", 0, found.end()) + 1
    return f"write '{name}: ...' with a colon, not '{name} = ...' (line {line})"


def on_value(text: str, start: int, fault: int, *, in_braces: bool) -> str:
    """Return how to mend the value that follows a key, or "" if the fault is not known to be in it.

    Args:
        start: Where the text goes on after the key's colon.
        fault: Where YAML found the fault, or the start of what it could not finish.
    """
    if not 0 <= fault - start <= limits.EXPRESSION_LENGTH:
        return ""
    written = text[start : start + 2 * limits.EXPRESSION_LENGTH]
    text = re.sub(r"(?<!\S)#.*", lambda comment: " " * len(comment[0]), written)
    fault, begin = fault - start, 0
    if re.match(r"\s*- ", text):
        begin = max((item.end() for item in re.finditer(r"\n *- +", text[:fault])), default=0)
    if text[begin:].lstrip().startswith("{"):  # YAML scans a line ahead of the keys that it reports
        for key in re.finditer(r"[^\s,{]: +", text[:fault]):
            begin, in_braces = max(begin, key.end()), True
    end = _end(text, begin, in_braces=in_braces)
    if fault > end:
        return ""
    value = text[begin:end].strip()
    if value not in written and "," not in value and "[" in value:
        return "move the comments out of the list"
    return _mended(value)


def _end(text: str, begin: int, *, in_braces: bool) -> int:
    """Return where an expression ends, or -1 if a bracket in it is never closed."""
    depth, first = 0, len(text) - len(text[begin:].lstrip())
    for index in range(first, len(text)):
        if depth == 0 and text[index] in (",}\n" if in_braces else "\n"):
            return index
        depth += (text[index] in "([") - (text[index] in ")]")
    return -1 if depth else len(text)


def _mended(value: str) -> str:
    if not value or value[0] in "\"'{" or '"' in value:
        return ""
    if value[0] == "!":
        return "write 'not' for a '!' at the start of a value"
    if "?" in value:
        return advice.on_token("?")
    if re.search(r"[\];] *%", value):
        return advice.COMMENT
    if ":" in re.sub(r"\[[^\[\]]*\]", "", value):
        return ""
    if value.endswith(";"):
        return advice.on_token(";")
    if "'" in value:
        return f"write .T for a transpose, and put the value in quotes{_shown(value)}"
    is_list = value[0] == "[" and _closes_last(value) and ";" not in value
    if is_list and re.search(r"[\w(] *\[", value):
        return (
            'put each entry that has a square bracket in quotes, as in ["cos(q[1])", 0], '
            "or write q_1 for a variable's q[1]"
        )
    return f"put the value in quotes{_shown(value)}" if "[" in value else ""


def _closes_last(value: str) -> bool:
    """Tell whether the bracket that opens a value is closed by its last character."""
    depth = 0
    for index, character in enumerate(value):
        depth += (character == "[") - (character == "]")
        if depth == 0:
            return index == len(value) - 1
    return False


def _shown(value: str) -> str:
    text = re.sub(r"\.?'", ".T", value)
    return f': "{text}"' if len(text) <= _SHOWN and text.isprintable() else ""
