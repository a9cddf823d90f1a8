"""Finds and runs stampc's programs where the installation has put them."""

import contextlib
import io
import json
import os
import runpy
import shutil
import sys
from pathlib import Path
from unittest import mock


def command_path():
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    path = shutil.which("stampc", path=folders)
    assert path, "the command stampc is not installed"
    return path


def package_file(folder, name):
    """Return a file of the ROS package, from `lib` as `ros2 run` does, or from `share`."""
    prefixes = [sys.prefix, *filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(":"))]
    paths = [Path(prefix, folder, "stampc_ros", name) for prefix in prefixes]
    path = next(filter(Path.is_file, paths), None)
    assert path, f"{folder}/stampc_ros/{name} is not installed"
    return path


def stampc(*words):
    """Run the installed command, and return its exit status and its standard output.

    It runs in this process, which spares the imports.
    """
    argv, output = [command_path(), *map(str, words)], io.StringIO()
    with mock.patch.object(sys, "argv", argv), contextlib.redirect_stdout(output):
        try:
            runpy.run_path(argv[0], run_name="__main__")
        except SystemExit as ending:
            return ending.code or 0, output.getvalue()
    return 0, output.getvalue()


def stampc_json(*words):
    status, output = stampc(*words, "--json")
    return status, json.loads(output)


def start_node(processes, executable, namespace, *arguments, **parameters):
    words = ["--ros-args", "-r", f"__ns:={namespace}", *arguments]
    for name, value in parameters.items():
        words += ["-p", f"{name}:={json.dumps(value, default=str)}"]
    return processes.start(sys.executable, package_file("lib", executable), *words)
