"""The commands that need no ROS also need none of the modules and names that Windows lacks.

This takes those names away on this system. It is no test of Windows.
"""

import subprocess
import sys

PROGRAM = """
import os, signal, socket, sys

for module in ("fcntl", "grp", "pwd", "resource", "termios", "rclpy"):
    sys.modules[module] = None
for module, names in {
    os: "fork geteuid getuid getgid killpg setpgid setsid sched_getaffinity statvfs",
    signal: "alarm setitimer SIGALRM SIGHUP SIGKILL SIGPIPE SIGUSR1",
    socket: "AF_UNIX",
}.items():
    for name in names.split():
        vars(module).pop(name, None)

from stampc_ros.cli import main

short = "cart --set simulation.steps=6"
for command in (
    f"check {short}",
    f"plan {short}",
    f"simulate {short} --bag bag",
    f"compare {short}",
    f"stress {short} --runs 1",
    "report bag",
    "replay bag",
):
    assert main(command.split()) == 0, command
"""


def test_every_command_but_the_demo_runs(tmp_path):
    command = [sys.executable, "-c", PROGRAM]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert "decisions are the same as recorded" in result.stdout
