"""Writes down what this release reads from the problem files and the bags in its folder.

Run `python -m release.record v0_2_0` in `tests`, at the release's commit. No record is replaced.
"""

import json
import sys
from pathlib import Path

from release.pins import describe_problem, describe_recording, record_path
from stampc_core import load_problem
from stampc_ros.bags import read_bag


def write(path, description):
    """Write one line for each key."""
    file = record_path(path)
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in description.items()]
        file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    release = Path(__file__).parent / sys.argv[1]
    for problem in release.glob("problems/*.yaml"):
        write(problem, describe_problem(load_problem(problem)))
    for bag in release.glob("bags/*"):
        write(bag, describe_recording(read_bag(bag)))
