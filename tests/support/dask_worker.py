"""A Dask worker on loopback that dies at chosen runs, and is replaced at once.

    python dask_worker.py ADDRESS THREADS

It looks in its working folder. A file `once-N` kills the first worker that begins run N, and
`always-N` kills every one. With `other` it has another stampc, and with `none` it has none.
"""

import asyncio
import contextlib
import os
import signal
import sys
from pathlib import Path

from distributed import Worker

from stampc_core.simulation.stress import batch, version

run_trial, run_batch, build = batch.run_trial, batch.run_batch, batch.Controller


def run_or_die(controller, model, trial):
    with contextlib.suppress(FileNotFoundError):
        Path(f"once-{trial.index}").unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    return run_trial(controller, model, trial)


def run_batch_or_die(problems, jobs):
    if any(Path(f"always-{trial.index}").exists() for _, trial in jobs):
        os.kill(os.getpid(), signal.SIGKILL)  # before the controller is built, to save time
    return run_batch(problems, jobs)


def build_and_tell(problem):
    print("built in", os.getpid(), flush=True)
    return build(problem)


async def serve(address, threads):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    async with Worker(
        address, nthreads=int(threads), local_directory=".", memory_limit=0, **options
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    batch.run_trial, batch.run_batch = run_or_die, run_batch_or_die
    batch.Controller = build_and_tell
    if Path("other").exists():
        version.code_version = lambda: "stampc of last year"
    if Path("none").exists():
        sys.modules[batch.__name__] = None
    while os.fork():  # far quicker than Dask's nanny, which imports everything again
        if not os.WIFSIGNALED(os.wait()[1]):
            sys.exit()
    asyncio.run(serve(*sys.argv[1:]))
