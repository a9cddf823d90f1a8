"""Real processes for a test, with their output kept and none left behind."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path


def wait_until(condition, what="the condition", timeout=30.0):
    """Return the first true value of `condition()`, or fail and say what was awaited."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what}")
        time.sleep(0.01)
    return value


class Process:
    """A command in a session of its own, as if it ran in its own terminal."""

    def __init__(self, argv, log, env=None, cwd=None):
        self.argv = [str(word) for word in argv]
        self._out, self._err = log.with_suffix(".out"), log.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self._popen = subprocess.Popen(
                self.argv,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                env={**os.environ, "PYTHONUNBUFFERED": "1", **(env or {})},
                cwd=cwd,
                start_new_session=True,
            )
        self.pid = self._popen.pid

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    @property
    def output(self):
        return self.stdout + self.stderr

    @property
    def running(self):
        return self._popen.poll() is None

    def wait(self, timeout=60.0):
        """Return the exit status."""
        return self._popen.wait(timeout)

    def wait_for(self, text, timeout=60.0):
        """Return once the process has printed `text`."""
        wait_until(lambda: text in self.output or not self.running, repr(text), timeout)
        assert text in self.output, f"the process ended without printing {text!r}"

    def signal(self, number):
        self._popen.send_signal(number)

    def press_ctrl_c(self):
        """Interrupt the whole process group, as a terminal does."""
        os.killpg(self.pid, signal.SIGINT)

    def family(self):
        """Return the ids of the live processes in this one's session, its own included."""
        members = []
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                state, _, _, session = stat.read_text().rpartition(")")[2].split()[:4]
                if int(session) == self.pid and state != "Z":
                    members.append(int(stat.parent.name))
        return members

    def kill(self):
        """End the process and all that it started, with no chance to clean up."""
        for pid in self.family():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self._popen.kill()
        self._popen.wait()


class Processes:
    """Starts processes in `folder`. On leaving, kills them and prints their output."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.started = []

    def start(self, *argv, env=None, cwd=None):
        log = self.folder / f"process-{len(self.started)}"
        self.started.append(Process(argv, log, env, cwd or self.folder))
        return self.started[-1]

    def module(self, name, *args, env=None):
        """Start `python -m name args...`."""
        return self.start(sys.executable, "-m", name, *args, env=env)

    def stampc(self, *args, env=None):
        return self.module("stampc_ros.cli", *args, env=env)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            process.kill()
        for process in self.started:
            print(f"$ {' '.join(process.argv)}\n{process.output}", file=sys.stderr)
