"""A fuzzer for the problem reader. A seed gives one input, while the files stay the same."""

from __future__ import annotations

import logging.handlers
import os
import random
import sys
import tempfile
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from stampc_core.control.workload import workload
from stampc_core.errors import ProblemError
from stampc_core.prediction.image import stage_enclosure
from stampc_core.problem.parsing.document import decode
from stampc_core.problem.parsing.loading import parse_problem
from stampc_core.sets.graph import require_covered
from support.fuzzing import expressions, hostile, mutations

_LONGEST_MESSAGE = 4500

# Each maker returns a file's content and overrides. The numbers are their shares.
KINDS = {
    "valid expression": (expressions.valid, 25),
    "nearly valid expression": (expressions.nearly_valid, 15),
    "token soup": (expressions.soup, 8),
    "changed structure": (mutations.structure, 24),
    "changed bytes": (mutations.content, 14),
    "overrides": (mutations.overrides, 12),
    "hostile size": (hostile.hostile, 2),
}


@dataclass(frozen=True)
class Case:
    kind: str
    content: bytes
    overrides: list[str]


def kind_of(seed: int) -> str:
    return random.Random(seed).choices(list(KINDS), [share for _, share in KINDS.values()])[0]


def case_of(seed: int, *, largest: bool = True) -> Case:
    """Return a seed's input. Without `largest`, hostile sizes stay at a few hundred."""
    kind, rng = kind_of(seed), random.Random(f"input {seed}")
    maker = KINDS[kind][0]
    content, overrides = maker(rng, largest) if maker is hostile.hostile else maker(rng)
    if isinstance(content, str):
        content = content.encode("utf-8", "surrogatepass")
    return Case(kind, content, overrides)


def is_accepted(case: Case, *, enclose: bool = False) -> bool:
    """Read a case. Anything but a sound problem or a plain ProblemError raises.

    With `enclose`, the enclosure of a small problem must be built too.
    """
    with _silence():
        try:
            problem = parse_problem(decode(case.content), case.overrides)
        except ProblemError as error:
            message = str(error)
            assert error.cause and len(message) < _LONGEST_MESSAGE, f"{len(message)} characters"
            assert message.isprintable(), f"the message is not one plain line: {message!a}"
            return False
        for part in (problem.constraints, problem.drift):
            if part is not None:
                require_covered(part.function)
        require_covered(problem.dynamics)
        numbers = problem.setpoint.state, problem.setpoint.input, problem.Q, problem.R
        assert all(np.isfinite(each).all() for each in numbers), "a number is not finite"
        if not workload(problem).is_large and enclose:
            stage_enclosure(problem)
        if case.overrides:  # a bag holds this text
            again = parse_problem(problem.source)
            assert again.dynamics.serialize() == problem.dynamics.serialize(), "the source differs"
            assert (again.states, again.settings) == (problem.states, problem.settings)
    return True


@contextmanager
def _silence():
    """Fail on a warning, a logged record, or output, even that of C code."""
    records = logging.handlers.BufferingHandler(100)
    logging.getLogger("stampc_core").addHandler(records)
    streams = sys.stdout, sys.stderr
    saved = {number: os.dup(number) for number in (1, 2)}
    with tempfile.TemporaryFile("w+") as sink, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            for number in saved:
                os.dup2(sink.fileno(), number)
            sys.stdout = sys.stderr = sink
            yield
        finally:
            sys.stdout, sys.stderr = streams
            for number, copy in saved.items():
                os.dup2(copy, number)
                os.close(copy)
            logging.getLogger("stampc_core").removeHandler(records)
        sink.seek(0)
        said = [f"{each.message} ({each.filename}:{each.lineno})" for each in warned]
        said += [record.getMessage() for record in records.buffer] + sink.read().splitlines()
    assert not said, f"stray output: {said[0]}"
