"""A long run of the fuzzer in `tests/support/fuzzing`: any text gives a problem or a ProblemError.

    python benchmarks/fuzz.py [--first 0] [--count 50000] [--kind hostile] [--enclose] [--out DIR]

The inputs are read in another process, with 4 GB of address space and a limit on each one's
processor time. If that process dies, the seed is a fault, and a new process goes on. The exit
status is 1 if there is any fault. `--out` keeps the inputs that are faults or take over a second.
"""

import argparse
import collections
import json
import multiprocessing
import os
import resource
import signal
import sys
import time
import traceback
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.fuzzing import case_of, is_accepted, kind_of

MEMORY = 4 * 10**9


def read(seeds, args, pipe):
    """Send the outcome of each seed, and its processor time."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    for seed in seeds:
        case, began = case_of(seed), time.thread_time()
        signal.setitimer(signal.ITIMER_PROF, args.seconds)  # it ends even C code
        try:
            outcome = "accepted" if is_accepted(case, enclose=args.enclose) else "refused"
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "stampc_core" in frame.filename] or frames
            where = f"{Path(last[-1].filename).name}:{last[-1].lineno}"
            outcome = f"{type(error).__name__} at {where}: {str(error)[:200]!a}"
        signal.setitimer(signal.ITIMER_PROF, 0)
        pipe.send((outcome, time.thread_time() - began))


def outcomes(seeds, args):
    """Yield each seed with its outcome and its time, whatever happens to the reader."""
    context, done = multiprocessing.get_context("spawn"), 0
    while done < len(seeds):
        ours, theirs = context.Pipe(duplex=False)
        reader = context.Process(target=read, args=(seeds[done:], args, theirs), daemon=True)
        reader.start()
        theirs.close()
        for seed in seeds[done:]:
            done += 1
            try:
                yield seed, *ours.recv()
            except EOFError:
                reader.join()
                is_slow = reader.exitcode == -signal.SIGPROF
                fault = "out of time" if is_slow else f"crash with status {reader.exitcode}"
                yield seed, fault, args.seconds * is_slow
                break


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=50_000)
    parser.add_argument("--kind", default="", help="only the seeds whose kind has this word")
    parser.add_argument("--seconds", type=float, default=20, help="the most for one input")
    parser.add_argument("--enclose", action="store_true", help="also build each small enclosure")
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    seeds = [s for s in range(args.first, args.first + args.count) if args.kind in kind_of(s)]
    results = collections.defaultdict(list)
    for seed, outcome, seconds in outcomes(seeds, args):
        is_fault = outcome not in ("accepted", "refused")
        for kind in (kind_of(seed), "all"):
            results[kind].append((seconds, seed, outcome == "accepted", is_fault))
        if is_fault or seconds > 1:
            print(f"seed {seed} ({kind_of(seed)}, {seconds:.1f} s): {outcome}", flush=True)
            if args.out:
                case = case_of(seed)
                args.out.mkdir(parents=True, exist_ok=True)
                (args.out / f"{seed}.yaml").write_bytes(case.content)
                if case.overrides:
                    (args.out / f"{seed}.json").write_text(json.dumps(case.overrides))

    print("| Kind | Inputs | Accepted | Faults | Median, ms | Slowest, s | Its seed |")
    print("|---" * 7 + "|")
    for kind, rows in sorted(results.items(), key=lambda item: (item[0] == "all", item[0])):
        times, order, accepted, faults = zip(*sorted(rows), strict=True)
        cells = [kind, f"{len(rows):,}", f"{100 * sum(accepted) / len(rows):.0f} %", sum(faults)]
        cells += [f"{1e3 * times[len(rows) // 2]:.0f}", f"{times[-1]:.1f}", order[-1]]
        print("|", " | ".join(map(str, cells)), "|")
    return int(any(is_fault for *_, is_fault in results["all"]))


if __name__ == "__main__":
    sys.exit(main())
