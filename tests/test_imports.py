"""The direction of imports, as pyproject.toml declares it."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# -S leaves out the editable install, so that the packages are found under the given root.
LINT = """
import sys
sys.path[:0] = ["src", *sys.argv[1:]]
from importlinter.cli import lint_imports
sys.exit(lint_imports(no_cache=True))
"""


def lint(root):
    command = [sys.executable, "-S", "-c", LINT, *sys.path]
    return subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)


def test_imports_run_in_one_direction():
    result = lint(ROOT)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    ("module", "imported", "contract"),
    [
        ("verification/constraints.py", "stampc_core.minmax.solve", "listed after it"),
        ("sets/interval.py", "stampc_core.sets.taylor", "No import cycles"),
        ("link/grid.py", "rclpy", "import no ROS"),
        ("analysis/replay.py", "cart_sim.node", "neither of the others"),
    ],
)
def test_an_import_the_wrong_way_is_caught(tmp_path, module, imported, contract):
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / "src/stampc_core" / module).open("a") as file:
        file.write(f"import {imported}\n")
    assert f"{contract} BROKEN" in " ".join(lint(tmp_path).stdout.split())
