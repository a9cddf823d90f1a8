"""What the commands do with a file that is at one of the stated limits.

    python benchmarks/limits.py [CASE ...] [--commands simulate check] [--seconds 600] [--log]

Each command runs in a process of its own, on one thread, with an empty cache and 8 GB of address
space. The processor time and the memory include the C compiler's.
"""

import argparse
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.sizes import sized

MEMORY = 8 * 10**9
DELAYED = "cart", "pendulum", "quadrotor"


def shipped(name, *overrides, **controller):
    return [name, *overrides, *(f"controller.{key}={value}" for key, value in controller.items())]


# A case is the text of a file, or a shipped problem with its overrides.
CASES = {
    "terminal-horizon-200": shipped("cart", horizon=200),
    "tail-horizon-200": shipped("cart", "terminal=null", horizon=200),
    **{f"{name}-delay-32": shipped(name, delay_steps=32) for name in DELAYED},
    "states-64": sized(states=64),
    "inputs-64": sized(inputs=64),
    "parameters-64": sized(parameters=64),
    "disturbances-64": sized(disturbances=64),
    "constraints-256": sized(constraints=256),
    "substeps-100": sized(substeps=100),
    "operations-500000": sized(terms=305, substeps=100),
}


def measure(case, command, seconds, log):
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(case, str):
            Path(folder, "problem.yaml").write_text(case, encoding="utf-8")
            case = ["problem.yaml"]
        words = [case[0], *(word for change in case[1:] for word in ("--set", change))]
        began = time.monotonic()
        process = subprocess.Popen(
            [sys.executable, "-m", "stampc_ros.cli", command, *words],
            cwd=folder,
            env={**os.environ, "STAMPC_CACHE_DIR": f"{folder}/cache", "TMPDIR": folder},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY)),
        )
        timer = threading.Timer(seconds, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        lines = [(time.monotonic() - began, line.rstrip()) for line in process.stdout]
        timer.cancel()
        _, status, usage = os.wait4(process.pid, 0)
    if log:
        print(*(f"    {at:6.1f} {line[:400]}" for at, line in lines), sep="\n")
    code = os.waitstatus_to_exitcode(status)
    warned = next((f"{at:.0f}" for at, line in lines if "is large" in line), "")
    medians = (re.search(r"trigger time +median (\S+) ms", line) for _, line in lines)
    return [
        f"not ended in {seconds:g} s" if code == -signal.SIGKILL else code,
        warned,
        f"{usage.ru_utime + usage.ru_stime:.0f}",
        next((f"{float(median[1]) / 1000:.2g}" for median in medians if median), ""),
        f"{usage.ru_maxrss / 1000:.0f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--commands", nargs="+", default=["simulate"])
    parser.add_argument("--seconds", type=float, default=600, help="when to end a command")
    parser.add_argument("--log", action="store_true", help="show what each command printed")
    args = parser.parse_args()
    print("| Case | Command | Exit status | Warned after, s | Processor, s | Trigger, s | MB |")
    print("|---" * 7 + "|")
    for name in args.cases or CASES:
        for command in args.commands:
            cells = [name, command, *measure(CASES[name], command, args.seconds, args.log)]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
