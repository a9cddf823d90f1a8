"""The one reader of YAML text. It gives a tree of dicts, lists and strings.

Every scalar stays a string, and the schema decides what it means. YAML's own guesses would turn
a state called `on` into True and leave `1e-3` a string.
"""

from __future__ import annotations

import codecs
import contextlib
import copy
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import yaml

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits, yaml_advice
from stampc_core.problem.wording import quoted

NOTHING = ("", "~", "null", "Null", "NULL")
LINE_END = r"\r\n|\r|\n"
INVISIBLE = "\ufeff\u200b"
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_PLAIN_TAGS = {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")
}
# Word processors and web pages put these in place of a space, a minus and quotes.
_TYPOGRAPHY = str.maketrans(
    "\u00a0\u202f\u2212\u2013\u201c\u201d\u2018\u2019", "  --\"\"''", INVISIBLE
)


@dataclass(frozen=True)
class Document:
    """A tree, and the line on which each dotted key was written."""

    tree: Any
    lines: dict[str, int]


class _Loader(yaml.BaseLoader):
    """Stops at deep nesting, before Python's recursion limit does, and at too many values.

    Attributes:
        latest: The dotted key that was read last, where its value begins, and whether that is
            inside braces.
    """

    depth = values = 0
    path: tuple[str, ...] = ()
    latest = ("", 0, False)

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        self.depth += 1
        if self.depth > limits.YAML_DEPTH:
            raise ProblemError(f"nested more deeply than the limit of {limits.YAML_DEPTH} levels")
        self.values += index is not None or not isinstance(parent, yaml.MappingNode)  # not a key
        if self.values > limits.YAML_VALUES:
            raise ProblemError(f"the file passes the limit of {limits.YAML_VALUES} values")
        outer = self.path
        if isinstance(index, yaml.ScalarNode) and isinstance(parent, yaml.MappingNode):
            self.path = (*outer, index.value[: 2 * limits.NAME_LENGTH])
            self.latest = ".".join(self.path), index.end_mark.index + 1, bool(parent.flow_style)
        elif isinstance(index, int):
            self.path = (*outer, str(index))
        node = super().compose_node(parent, index)
        self.path = outer
        self.depth -= 1
        return node


class UnfoldedLists(yaml.emitter.Emitter):
    """Keeps text that may be a matrix on one line, since a line end in it would end a row."""

    def process_scalar(self) -> None:
        """Write a scalar, with no limit on the width if it is in a list or holds one."""
        width = self.best_width
        if self.sequence_context or "[" in getattr(self.event, "value", ""):
            self.best_width = limits.FILE_BYTES
        super().process_scalar()
        self.best_width = width


class _Dumper(UnfoldedLists, yaml.SafeDumper):
    """Writes `1` and `on` without quotes, as they were read."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012


class _Reader:
    """Turns YAML nodes into a tree, expanding aliases within a limit."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}
        self._values = 0
        self._texts: dict[yaml.Node, str] = {}

    def read(self, node: yaml.Node, path: tuple[str, ...], depth: int = 0) -> Any:
        self._values += 1
        if self._values > limits.YAML_VALUES or depth > limits.YAML_DEPTH:
            raise ProblemError(
                f"with its aliases expanded, the file passes the limit of {limits.YAML_VALUES} "
                f"values or {limits.YAML_DEPTH} levels",
                ".".join(path[:1]),
            )
        return self._convert(node, path, depth)

    def _convert(self, node: yaml.Node, path: tuple[str, ...], depth: int) -> Any:
        if node.tag not in _PLAIN_TAGS:
            way = "; for a negation, write 'not'" if node.tag.startswith("!") else ""
            raise _at(node, f"the YAML tag {quoted(node.tag)} is not supported{way}", path)
        self.lines.setdefault(".".join(path), node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.read(n, (*path, str(i)), depth + 1) for i, n in enumerate(node.value)]
        if node not in self._texts:  # an alias may repeat a long one
            self._texts[node] = _text(node, path)
        return self._texts[node]

    def _mapping(self, node: yaml.Node, path: tuple[str, ...], depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise _at(key_node, "a key must be a name, not a list or a mapping", path)
            key = key_node.value.strip()
            where = (*path, key[: 2 * limits.NAME_LENGTH])  # each value below repeats the path
            first = self.lines.setdefault(".".join(where), key_node.start_mark.line + 1)
            if key in own:
                raise _at(key_node, f"repeated key, first given on line {first}", where)
            if value_node.value == "":
                _refuse_fragment(key_node, path)
            own[key] = self.read(value_node, where, depth)
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise _at(node, "'<<' merges mappings only", path)
            own.update({key: value for key, value in other.items() if key not in own})
        return own


class _LiteralReader(_Reader):
    """Strips nothing, leaves `<<` as a key, ignores tags, and takes the last of repeated keys."""

    def _convert(self, node: yaml.Node, path: tuple[str, ...], depth: int) -> Any:
        if isinstance(node, yaml.ScalarNode):
            return node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.read(item, path, depth + 1) for item in node.value]
        if not all(isinstance(key, yaml.ScalarNode) for key, _ in node.value):
            raise _at(node, "a key must be a name, not a list or a mapping", path)
        return {key.value: self.read(value, path, depth + 1) for key, value in node.value}


def _text(node: yaml.Node, path: tuple[str, ...]) -> str:
    """Return a scalar. In a list it keeps the line ends that YAML folds, which may end rows."""
    first, last = node.start_mark, node.end_mark
    written = (first.buffer or "")[first.pointer : last.pointer]
    if re.match(r"!\s+[^\s\d.\"'-]", written) and "definitions" in path:
        raise _at(node, "YAML drops a '!' at the start of a value; write 'not'", path)
    in_list = "[" in written or (path and path[-1].isdigit())
    bare = written.strip("\"'").strip()
    if first.line != last.line and in_list and bare.split() == node.value.split():
        return re.sub(r"\s+", lambda blank: "\n" if "\n" in blank[0] else " ", bare)
    return str(node.value.strip())


def _at(node: yaml.Node, cause: str, path: tuple[str, ...]) -> ProblemError:
    return ProblemError(f"{cause} (line {node.start_mark.line + 1})", ".".join(path))


def _refuse_fragment(node: yaml.Node, path: tuple[str, ...]) -> None:
    """Explain a key without a value that YAML split off from its neighbour inside braces."""
    key = node.value
    if key.count(")") > key.count("("):
        advice = "inside { }, put an expression that has a comma in quotes"
    elif ":" in key:
        advice = "put a space after the colon"
    elif key.isdigit():
        advice = "write decimals with a point, not a comma"
    else:
        return
    raise _at(node, f"{quoted(key)} was read as a key: {advice}", path)


def decode(content: bytes) -> str:
    """Decode what editors save: UTF-8, UTF-16 with its mark, or else Windows' Western code page."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def encoded_like(original: bytes, text: str) -> bytes:
    """Encode text with the encoding, the byte-order mark and the line ending of another file.

    Mixed line endings are left as they are. What Windows' code page cannot hold becomes UTF-8.
    """
    before = decode(original)
    if len(endings := set(re.findall(LINE_END, before))) == 1:
        text = re.sub(LINE_END, endings.pop(), text)
    for mark, encoding in _MARKS.items():
        if original.startswith(mark):
            return mark + text.encode(encoding)
    if before.encode() != original:
        with contextlib.suppress(UnicodeEncodeError):
            return text.encode("cp1252")
    return text.encode()


def read_document(text: str) -> Document:
    """Parse YAML. Nothing in it is constructed or run."""
    if len(text) > limits.FILE_BYTES:
        raise ProblemError(f"larger than the limit of {limits.FILE_BYTES} bytes")
    reader = _Reader()
    return Document(_parse(repaired(text), reader), reader.lines)


def read_node(node: yaml.Node, path: tuple[str, ...]) -> Any:
    """Return the part of the tree that a node at `path` stands for."""
    return _Reader().read(node, path)


def read_as_written(text: str) -> dict[str, Any]:
    """Return the top-level keys and their values with no clean-up, or {} if there are none.

    This is for identifying a file, not for its meaning. The text is repaired only if it is no YAML
    mapping as it stands, so whatever `read_document` accepts is accepted here.
    """
    with contextlib.suppress(ProblemError):
        if isinstance(tree := _parse(text, _LiteralReader()), dict):
            return tree
    tree = _parse(repaired(text), _LiteralReader())
    return tree if isinstance(tree, dict) else {}


def repaired(text: str) -> str:
    """Undo what editors and word processors do to a file. Line numbers stay the same."""
    text = re.sub(r"\r\n?", "\n", text).translate(_TYPOGRAPHY).rstrip("\x1a")
    # YAML forbids a tab before a value, a comment or the end of a line, where it is harmless.
    text = re.sub(r"(?<=\S)[ \t]+", lambda blank: " " * len(blank[0]), text)
    return re.sub(r"(?m)^[ \t]+(?=#|$)", lambda blank: " " * len(blank[0]), text)


def _parse(text: str, reader: _Reader) -> Any:
    nodes = []
    try:
        loader = _Loader(text)
        while loader.check_node():
            if (node := loader.get_node()) is not None and node.value != "":
                nodes.append(node)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, *loader.latest) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise ProblemError(f"not YAML text: {str(error).splitlines()[0]}") from None
    if len(nodes) > 1:
        raise _at(nodes[1], "a second YAML document begins; a file holds one problem", ())
    return reader.read(nodes[0], ()) if nodes else ""


def _syntax_error(
    error: yaml.MarkedYAMLError, text: str, key: str, start: int, in_braces: bool
) -> ProblemError:
    """Say how to mend the value of the key that was read last, if the fault is a known one."""
    is_unfinished = (error.context or "").startswith("while scanning")
    mark = error.context_mark if is_unfinished and error.context_mark else error.problem_mark
    if mark is None or "'\\t'" in (error.problem or ""):
        return ProblemError(_syntax_message(error))
    if way := yaml_advice.on_assignment(text, start, mark.index):
        return ProblemError(f"not valid YAML: {way}")
    if way := yaml_advice.on_value(text, start, mark.index, in_braces=in_braces):
        place = f"(line {mark.line + 1}, column {mark.column + 1})"
        return ProblemError(f"not valid YAML: {way} {place}", key)
    return ProblemError(_syntax_message(error))


def _syntax_message(error: yaml.MarkedYAMLError) -> str:
    cause = (error.problem or "syntax error")[: 2 * limits.NAME_LENGTH]  # it may quote the text
    if "'\\t'" in cause:
        cause = "a tab is used to indent; use spaces"
    elif "'`'" in cause:
        cause += "; if the text was copied from Markdown, remove the lines with ```"
    elif "alias" in f"{cause} {error.context}":
        cause += "; inside [ ] or { }, or when it starts with '*', put an expression in quotes"
    elif error.context and error.context_mark:
        cause += f", {error.context} that starts on line {error.context_mark.line + 1}"
    mark = error.problem_mark
    place = f" (line {mark.line + 1}, column {mark.column + 1})" if mark else ""
    return f"not valid YAML: {cause}{place}"


def write_document(tree: Any) -> str:
    """Return text that `read_document` turns into the same tree."""
    return yaml.dump(
        tree,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )


def with_overrides(document: Document, overrides: Iterable[str]) -> Document:
    """Apply `dotted.key=value` settings in order. The value is YAML, and `null` removes a key."""
    tree, lines = copy.deepcopy(document.tree), document.lines
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        path = key.split(".")
        if not equals or not all(path) or len(path) > limits.YAML_DEPTH:
            raise ProblemError(
                f"--set {quoted(override)}: expected KEY=VALUE, as in controller.horizon=8"
            )
        try:
            value = read_document(text).tree
        except ProblemError as error:
            raise ProblemError(f"the value given with --set: {error}", key) from None
        assign(tree, path, value)
        lines = {at: line for at, line in lines.items() if not f"{at}.".startswith(f"{key}.")}
    return Document(tree, lines)


def assign(tree: Any, path: list[str], value: Any) -> None:
    """Put a value into a tree, with the mappings that lead to it. A null removes what is there."""
    for depth, part in enumerate(path):
        slot: int | str = part
        if isinstance(tree, list) and part in map(str, range(len(tree))):
            slot = int(part)
        elif not isinstance(tree, dict):
            holds = (
                f"a list of {len(tree)}, counted from 0" if isinstance(tree, list) else "a value"
            )
            raise ProblemError(
                f"--set cannot reach {quoted(part)} in {holds}", ".".join(path[:depth])
            )
        present = isinstance(tree, list) or slot in tree
        if depth < len(path) - 1:
            if not present or tree[slot] in NOTHING:
                tree[slot] = {}
            tree = tree[slot]
        elif present and value in NOTHING[1:]:
            del tree[slot]
        elif value == "":
            raise ProblemError("--set gives no value; write null to remove a key", ".".join(path))
        else:
            tree[slot] = value
