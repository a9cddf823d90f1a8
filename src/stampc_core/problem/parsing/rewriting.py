"""Makes YAML text read as another tree, by changing only the parts that differ."""

from __future__ import annotations

import json
import re
from typing import Any

import yaml

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.document import (
    INVISIBLE,
    LINE_END,
    read_document,
    read_node,
    repaired,
)
from stampc_core.problem.parsing.layout import TextLayout

_PLAIN = r"~|-?[\w.+(][\w .+\-*/^()@<>=]*"
_JSON_WORD = r"true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?"


def rewritten(text: str, tree: dict[str, Any]) -> str:
    """Return the text of a mapping, changed so that `read_document` gives `tree`.

    Raises:
        ProblemError: If the changed text would be read as anything else.
    """
    editor = _TextEditor(TextLayout(repaired(text)))
    editor.visit(editor.layout.root, tree, ())
    # The edits count in the repaired text, which has no invisible characters and no \r.
    places = [each.start() for each in re.finditer(rf"\r\n|[^{INVISIBLE}]", text)] + [len(text)]
    ending = found[0] if (found := re.search(LINE_END, text)) else "\n"
    parts, done = [], 0
    for start, end, new in sorted(editor.edits, key=lambda edit: edit[0]):
        parts += [text[done : places[start]], new.replace("\n", ending)]
        done = places[end]
    result = "".join(parts) + text[done:]
    try:
        fault = _difference(read_document(result).tree, tree, ())
    except ProblemError as error:
        raise ProblemError(f"cannot be changed in place, since it would then be: {error}") from None
    if fault is not None:
        advice = "write it in the plain form 'key: value'"
        raise ProblemError(f"cannot be changed in place; {advice}", ".".join(fault))
    return result


def _is_ordered(path: tuple[str, ...]) -> bool:
    """Tell whether the order of a mapping's keys may have a meaning, as that of the states has."""
    if len(path) == 1:
        return path[0] not in ("controller", "cost", "simulation")
    return path in (("drift", "variables"), ("cost", "outputs"))


def _difference(tree: Any, wanted: Any, path: tuple[str, ...]) -> tuple[str, ...] | None:
    """Return the first key at which two trees differ, or None."""
    if not (isinstance(tree, dict) and isinstance(wanted, dict)):
        return None if tree == wanted else path
    if tree.keys() != wanted.keys() or (_is_ordered(path) and list(tree) != list(wanted)):
        return path
    return next(filter(None, (_difference(tree[k], wanted[k], (*path, k)) for k in tree)), None)


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except ValueError:
        return False
    return True


class _TextEditor:
    """Walks the nodes in the order of the text, and notes the edits that give each its new value.

    Attributes:
        edits: The start, the end and the new text of each.
        anchored: What each anchor stands for after the edits. One that they remove is missing.
    """

    def __init__(self, layout: TextLayout) -> None:
        self.layout = layout
        self.is_json = _is_json(layout.text)
        self.edits: list[tuple[int, int, str]] = []
        self.anchored: dict[str, Any] = {}

    def visit(self, node: Any, wanted: Any, path: tuple[str, ...], key: Any = None) -> None:
        """Make a node read as `wanted`. `key` is the node of its key, if it has one."""
        if alias := self.layout.aliases.get(node):
            is_kept = repr(self.anchored.get(alias.anchor)) == repr(wanted)
        elif isinstance(node, yaml.MappingNode):
            is_kept = isinstance(wanted, dict) and self._mapping(node, wanted, path)
        elif isinstance(node, yaml.SequenceNode):
            is_kept = isinstance(wanted, list) and self._sequence(node, wanted, path)
        else:
            is_kept = read_node(node, path) == wanted
        if not is_kept:
            self._replace(node, wanted, key)
        if anchor := self.layout.anchor_of.get(node):
            self.anchored[anchor] = wanted

    def _mapping(self, node: Any, wanted: dict[str, Any], path: tuple[str, ...]) -> bool:
        """Edit a mapping key by key, or return False if it must be written anew."""
        names = [key.value.strip() for key, _ in node.value]
        own = [name for name in names if name in wanted]
        gone = [i for i, name in enumerate(names) if name not in wanted and name != "<<"]
        others = [name for name in wanted if name not in own]
        if _is_ordered(path) and own + others != list(wanted):
            return False
        if not names:
            return not wanted
        if gone and (len(gone) > 1 or (others and "<<" not in names) or len(names) == 1):
            return False
        if gone and not self._remove(node, *node.value[gone[0]]):
            return False
        merged: dict[str, Any] = {}
        for name, (key, value) in zip(names, node.value, strict=True):
            if name == "<<":
                merged = self._merge(value, wanted, path)
            elif name in wanted:
                self.visit(key, name, ())
                self.visit(value, wanted[name], (*path, name), key)
        added = [name for name in others if repr(merged.get(name)) != repr(wanted[name])]
        if _is_ordered(path) and (added or others != [name for name in merged if name not in own]):
            added = others  # merged keys count after the mapping's own
        self._append(node, [self._pair(name, wanted[name]) for name in added])
        return True

    def _merge(self, node: Any, wanted: dict[str, Any], path: tuple[str, ...]) -> dict[str, Any]:
        """Keep a `<<` from bringing keys that are not wanted, and return what it then brings."""
        is_list = isinstance(node, yaml.SequenceNode)
        sources = []
        for source in node.value if is_list else [node]:
            alias = self.layout.aliases.get(source)
            brought = self.anchored.get(alias.anchor) if alias else None
            if not (isinstance(brought, dict) and brought.keys() <= wanted.keys()):
                brought = {k: v for k, v in read_node(source, path).items() if k in wanted}
            sources.append(brought)
        self.visit(node, sources if is_list else sources[0], (*path, "<<"))
        merged: dict[str, Any] = {}
        for brought in sources:
            merged |= {name: value for name, value in brought.items() if name not in merged}
        return merged

    def _sequence(self, node: Any, wanted: list[Any], path: tuple[str, ...]) -> bool:
        """Edit a list entry by entry, or return False if it must be written anew."""
        entries = list(node.value)
        if wanted and len(entries) == len(wanted) + 1:
            old = read_node(node, path)
            gone = entries.pop(next((i for i, it in enumerate(wanted) if it != old[i]), -1))
            if not self._remove(node, gone, gone):
                return False
        if len(entries) != len(wanted):
            return False
        for index, (entry, value) in enumerate(zip(entries, wanted, strict=True)):
            self.visit(entry, value, (*path, str(index)))
        return True

    def _replace(self, node: Any, wanted: Any, key: Any) -> None:
        layout = self.layout
        start, end, new = layout.start(node), layout.end(node), self._written(wanted)
        if anchor := layout.anchor_of.get(node):
            new = f"&{anchor} {new}"
        if key is not None and (start == end or layout.is_block(node)):
            colon = layout.match(r" *:", layout.end(key))
            after = colon.end() if colon else layout.end(key)
            if start != end and (comment := layout.match(r" +#.*", after)):
                new += comment[0]
            start, end = after, after if start == end else end
            new = f" {new}" if colon else f": {new}"
        elif start == end:
            new = f" {new}"
        self.edits.append((start, end, new))

    def _remove(self, parent: Any, first: Any, last: Any) -> bool:
        """Remove the entry that goes from one node to another, or return False if it cannot be."""
        layout = self.layout
        start, end = layout.start(first), layout.end(last)
        if layout.is_block(parent):
            if layout.before(start).strip() != ("-" if first is last else ""):
                return False
            start, end = layout.line_start(start), min(layout.line_end(end) + 1, len(layout.text))
        elif comma := layout.match(r"\s*,\s*", end):
            end = comma.end()
        elif (preceding := layout.text[:start].rstrip()).endswith(","):
            start = start if "#" in layout.before(len(preceding)) else len(preceding) - 1
        self.edits.append((start, end, ""))
        return True

    def _append(self, node: Any, pairs: list[str]) -> None:
        """Add pairs to a mapping, on lines of their own if its last pair has one."""
        if not pairs:
            return
        layout = self.layout
        key, value = node.value[-1]
        end, margin = layout.end(value), layout.before(layout.start(key))
        lines = [f"\n{' ' * len(margin)}{pair}" for pair in pairs]
        if layout.is_block(node):
            end, new = layout.line_end(end), "".join(lines)
        elif not margin.strip() and (rest := layout.match(r"( *,)? *(#.*)?(?=\n)", end)):
            self.edits.append((end, end, "" if rest[1] else ","))
            end, new = rest.end(), ",".join(lines) + ("," if rest[1] else "")
        else:
            new = "".join(f", {pair}" for pair in pairs)
        self.edits.append((end, end, new))

    def _pair(self, name: str, value: Any) -> str:
        return (
            f"{json.dumps(name) if self.is_json else self._written(name)}: {self._written(value)}"
        )

    def _written(self, value: Any) -> str:
        """Return a value on one line, in a form that may stand anywhere."""
        if isinstance(value, dict):
            return "{" + ", ".join(self._pair(*pair) for pair in value.items()) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(self._written, value)) + "]"
        if re.fullmatch(_JSON_WORD if self.is_json else _PLAIN, value):
            return str(value)
        return json.dumps(value, ensure_ascii=False)
