import os
import subprocess
import sys

import pytest

# This notes the setting at the moment when NumPy reads it.
SPY = """
import os, sys
def hook(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        print("threads:", os.environ.get("OMP_NUM_THREADS"), flush=True)
        os._exit(0)
sys.addaudithook(hook)
"""
COMMAND = "from stampc_ros.cli import main; main(['plan', 'cart'])"
NODE = "from stampc_ros.nodes.controller import main; main()"


@pytest.mark.parametrize(("given", "expected"), [({}, "1"), ({"OMP_NUM_THREADS": "3"}, "3")])
@pytest.mark.parametrize("program", [COMMAND, pytest.param(NODE, marks=pytest.mark.ros)])
def test_numpy_gets_one_thread_unless_the_user_chose(program, given, expected):
    inherited = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    said = subprocess.check_output([sys.executable, "-c", SPY + program], env=inherited | given)
    assert said.decode() == f"threads: {expected}\n"
