"""The messages and services of every release keep their fields and constants exactly.

ROS matches peers by a hash of the type, so even a new field would cut off a user's node.
"""

from pathlib import Path

import pytest

from release.installed import package_file
from release.pins import stored

ROOT = Path(__file__).parents[2]
FILES = stored("interfaces/*.msg") + stored("interfaces/*.srv")


def definition(file):
    lines = (line.partition("#")[0].replace("=", " = ") for line in file.read_text().splitlines())
    return [line.split() for line in lines if line.strip()]


@pytest.mark.parametrize("file", FILES)
def test_a_definition_is_unchanged(file):
    assert definition(ROOT / file.suffix[1:] / file.name) == definition(file)


@pytest.mark.ros
@pytest.mark.parametrize("file", FILES)
def test_a_definition_is_built_and_can_be_imported(file):
    kind = file.suffix[1:]
    assert definition(package_file("share", f"{kind}/{file.name}")) == definition(file)
    built = getattr(pytest.importorskip(f"stampc_ros.{kind}"), file.stem)
    parts = [built] if kind == "msg" else [built.Request, built.Response]
    fields = [words[1] for words in definition(file) if len(words) == 2]
    assert [name for part in parts for name in part.get_fields_and_field_types()] == fields
