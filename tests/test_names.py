"""A search for a type's name must find one type."""

import ast
import re
from collections import defaultdict
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src"


def type_names(text):
    """Yield the names of a module's classes and type aliases, without a leading underscore."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ClassDef):
            yield node.name.lstrip("_")
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield from re.findall(r"^_?([A-Z][a-z]\w+)$", node.id)


def test_classes_and_aliases_count_and_constants_and_matrices_do_not():
    text = "class _Grid: ...\nSteps = list[int]\nHISTORY = 128\nQ = P = 0"
    assert sorted(type_names(text)) == ["Grid", "Steps"]


def test_no_name_is_given_to_two_types():
    homes = defaultdict(set)
    for path in SOURCE.rglob("*.py"):
        for name in type_names(path.read_text(encoding="utf-8")):
            homes[name].add(str(path.relative_to(SOURCE)))
    assert homes["Problem"] == {str(Path("stampc_core/problem/problem.py"))}
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
