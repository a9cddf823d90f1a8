"""Where each value stands in YAML text, and which values are anchors and aliases."""

from __future__ import annotations

import copy
import re
from typing import Any

import yaml


class TextLayout(yaml.BaseLoader):
    """The nodes of text that `read_document` accepts, with a node of its own for each alias.

    Attributes:
        anchor_of: The name of each node that has an anchor.
        aliases: The event of each node that is an alias. The node is a copy of the anchor's.
    """

    def __init__(self, text: str) -> None:
        """Read text that has been repaired."""
        super().__init__(text)
        self.text = text
        self.anchor_of: dict[yaml.Node, str] = {}
        self.aliases: dict[yaml.Node, Any] = {}
        self.root: Any = None
        while self.root is None or self.root.value == "":  # empty documents are skipped
            self.check_node()
            self.root = self.get_node()

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        """Read the next node, and note its anchor or that it is an alias."""
        event = self.peek_event()  # type: ignore[no-untyped-call]
        node: Any = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            node = copy.copy(node)
            self.aliases[node] = event
        elif event.anchor:
            self.anchor_of[node] = event.anchor
        return node

    def is_block(self, node: yaml.Node) -> bool:
        """Tell whether a node is a list or a mapping that is laid out by indentation."""
        is_collection = isinstance(node, yaml.CollectionNode) and node not in self.aliases
        return is_collection and not getattr(node, "flow_style", False)

    def start(self, node: yaml.Node) -> int:
        """Return the index at which a node begins, with its anchor and tag."""
        return int(self.aliases.get(node, node).start_mark.index)

    def end(self, node: yaml.Node) -> int:
        """Return the index after a node's last character. YAML's own mark may be lines later."""
        if self.is_block(node):
            last = node.value[-1]
            return self.end(last[1] if isinstance(last, tuple) else last)
        start, end = self.start(node), self.aliases.get(node, node).end_mark.index
        return start + len(self.text[start:end].rstrip())

    def line_start(self, index: int) -> int:
        """Return where the line that holds an index begins."""
        return self.text.rfind("\n", 0, index) + 1

    def line_end(self, index: int) -> int:
        """Return where the line that holds an index ends, before its line break."""
        end = self.text.find("\n", index)
        return len(self.text) if end < 0 else end

    def before(self, index: int) -> str:
        """Return the part of its line that precedes an index."""
        return self.text[self.line_start(index) : index]

    def match(self, pattern: str, index: int) -> re.Match[str] | None:
        """Match a pattern at an index."""
        return re.compile(pattern).match(self.text, index)
