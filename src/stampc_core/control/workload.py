"""What a problem will cost in time and memory, estimated from counts before any of it is spent.

The rates are fitted to `benchmarks/limits.py`. No decision of a controller depends on them.
"""

from __future__ import annotations

import contextlib
import logging
import math
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import casadi
import numpy as np

from stampc_core.errors import ProblemError
from stampc_core.events import Progress
from stampc_core.numerics.codegen import MOST_OPERATIONS
from stampc_core.prediction.layout import Layout
from stampc_core.problem.augmentation import remembered_steps
from stampc_core.problem.problem import Problem
from stampc_core.tightening.tail_length import with_tail

_log = logging.getLogger(__name__)

_LONG_START, _LONG_TRIGGER = 12.0, 0.1  # s, from which a problem counts as large
_LEAST_START = 3.0  # s
_SURE = 0.7  # of the estimated memory, which has been needed in every measurement

# The enclosure has so many operations for each of the model's.
_GROWTH = {"affine": 1, "linear": 25, "switch": 25, "product": 100, "function": 380}
_BYTES = 530  # for each operation of the enclosure, while it is built
_BUILD, _COMPILE, _RUN = 1.6e-5, 1e-4, 1e-8  # s for each; the last is for each stage too

_SUMS = {casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG, casadi.OP_TWICE}
_FUNCTIONS = "DIV INV SQRT EXP LOG SIN COS TAN ASIN ACOS ATAN ATAN2 SINH COSH TANH ERF POW CONSTPOW"
_KINDS = {casadi.OP_MUL: "product", casadi.OP_SQ: "product"}
_KINDS |= {getattr(casadi, f"OP_{name}"): "function" for name in _FUNCTIONS.split()}


@dataclass(frozen=True)
class Load:
    """One cause of work, with the seconds of a first start and of a trigger, and the bytes."""

    key: str
    cause: str
    remedy: str
    start: float = 0.0
    trigger: float = 0.0
    memory: float = 0.0


@dataclass(frozen=True)
class Workload:
    """The sum of a problem's loads."""

    loads: tuple[Load, ...]

    @property
    def start(self) -> float:
        """The seconds that building a controller takes with an empty cache."""
        return _LEAST_START + sum(load.start for load in self.loads)

    @property
    def trigger(self) -> float:
        """The seconds of a trigger that finds its plan at once."""
        return sum(load.trigger for load in self.loads)

    @property
    def memory(self) -> float:
        """The bytes in the largest graphs and arrays."""
        return sum(load.memory for load in self.loads)

    @property
    def is_large(self) -> bool:
        """Whether the user should be told."""
        return self.start >= _LONG_START or self.trigger >= _LONG_TRIGGER

    def warning(self) -> str:
        """Give the estimate, and then each main cause with the way round it."""

        def share(load: Load) -> float:
            return load.start / _LONG_START + load.trigger / _LONG_TRIGGER

        loads = sorted(self.loads, key=share, reverse=True)
        main = [load for load in loads if share(load) >= 0.4 * share(loads[0])]
        memory = f", with {_rounded(self.memory / 1e9)} GB" if self.memory >= 1e9 else ""
        return (
            f"This problem is large. By a rough estimate its first start takes "
            f"{_duration(self.start)} and a trigger {_duration(self.trigger)}{memory}; a trigger "
            "that finds no plan takes far longer. "
        ) + " ".join(f"{load.key}: {load.cause}; {load.remedy}." for load in main)


def announce_workload(problem: Problem, progress: Progress | None = None) -> Workload:
    """Tell `progress`, or else the log, if a problem is large.

    Raises:
        ProblemError: If it cannot fit in memory.
    """
    found, available = workload(problem), available_memory()
    if _SURE * found.memory > available:
        load = max(found.loads, key=lambda each: each.memory)
        raise ProblemError(
            f"the problem is too large: it needs an estimated {_rounded(found.memory / 1e9)} GB of "
            f"memory, and this process can have {_rounded(available / 1e9)} GB. The main cause is "
            f"{load.key}: {load.cause}; {load.remedy}"
        )
    if found.is_large:
        (progress or _log.warning)(found.warning())
    return found


def available_memory() -> float:
    """Return the least of the machine's memory, its container's, and the address space allowed."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text(encoding="ascii")))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def workload(problem: Problem) -> Workload:
    """Estimate what a controller for a problem costs."""
    layout = Layout.of(problem)
    stages = with_tail(layout.horizon, layout.horizon)
    queued = remembered_steps(problem) * layout.inputs
    loads = [*_graph_loads(problem, layout, stages), *_state_loads(layout, queued, stages)]
    if problem.terminal is not None and len(problem.terminal.P) == layout.states + queued:
        loads.append(_terminal_load(layout, queued))
    else:
        loads.append(_tail_load(problem, layout, queued, stages))
    return Workload(tuple(loads))


def _graph_loads(problem: Problem, layout: Layout, stages: int) -> list[Load]:
    """Return the loads that make up the scalar code of a stage's enclosure."""
    dynamics, constraints = problem.dynamics, problem.constraints
    operations, curvature = dynamics.n_instructions(), _curvature_entries(dynamics)
    kinds = _kinds(dynamics)
    limited = _kinds(constraints.function) if constraints else Counter()
    # Second-order terms pass through the model's operations, and are then bounded on each set.
    second_order = curvature * (15 + 0.25 * operations / layout.states)
    each = second_order / (layout.states + layout.inputs + layout.uncertain)
    leading = 10 * layout.parameters * (curvature + layout.states * layout.parameters)
    sizes = {
        "model": _enclosed(kinds) + each * layout.states,
        "inputs": each * layout.inputs,
        "parameters": each * layout.parameters + leading,
        "disturbances": each * layout.disturbances,
        "constraints": _enclosed(limited) + 200 * layout.constraints,
    }
    start = _BUILD + _COMPILE * (sum(sizes.values()) <= MOST_OPERATIONS)
    work = {name: (start * size, _RUN * stages * size) for name, size in sizes.items()}
    inputs = layout.inputs
    # Sums and switches may fold into one curve, and a refusal must rest on what is sure.
    sure = Counter({kind: kinds[kind] for kind in ("product", "function")})
    return [
        Load(
            "substeps and the equations",
            f"one step of the model has {operations:,} operations",
            "try fewer substeps, or simpler equations",
            *work["model"],
            _BYTES * _enclosed(sure),
        ),
        Load(
            "inputs",
            f"the work grows with the cube of the {inputs} inputs",
            "merge those that act alike",
            work["inputs"][0] + 5e-5 * inputs**3,
            work["inputs"][1] + 6e-9 * stages * inputs**3,
        ),
        Load(
            "parameters",
            f"the enclosure has second-order terms in {layout.parameters} parameters",
            "make constants of those that matter least, and cover them by a disturbance",
            *work["parameters"],
        ),
        Load(
            "disturbances",
            f"the enclosure has second-order terms in {layout.disturbances} disturbances",
            "merge those that act on the same state",
            *work["disturbances"],
        ),
        Load(
            "constraints",
            f"{layout.constraints} inequalities are enclosed at every stage",
            "remove those that others imply",
            *work["constraints"],
        ),
    ]


def _state_loads(layout: Layout, queued: int, stages: int) -> list[Load]:
    """Return the loads of dense matrices, whose work grows with the cube of their size."""
    states, inputs = layout.states + queued, layout.inputs
    start, trigger = 0.35 * max(states - 6, 0), 6e-8 * stages * states**3
    own, memory = layout.states / states, 8.0 * stages * states * (states + inputs) * 4
    return [
        Load(
            "states",
            f"the work grows with the cube of the {layout.states} states",
            "try a model of lower order",
            *(own * each for each in (start, trigger, memory)),
        ),
        Load(
            "controller.delay_steps",
            f"{queued} inputs that are under way join the state, which then has {states} entries",
            "try a longer period, so that the delay is fewer steps",
            *((1 - own) * each for each in (start, trigger, memory)),
        ),
    ]


def _terminal_load(layout: Layout, queued: int) -> Load:
    """Return the load of the paper's problem, whose graphs hold the whole horizon."""
    horizon, rows = layout.horizon, layout.stage_rows + queued
    tube = horizon * rows * horizon * (rows + layout.uncertain)
    jacobian = horizon * 2 * layout.inputs * horizon * (rows - layout.constraints)
    return Load(
        "controller.horizon",
        f"with a terminal set of the file's own, the solver's graphs hold all {horizon} stages",
        "remove terminal: (--set terminal=null), which makes a long horizon cheap",
        0.4 * min(horizon, 40),  # longer ones are not compiled
        1.5e-6 * (tube + jacobian),
        8.0 * (2 * tube + 3 * jacobian),
    )


def _tail_load(problem: Problem, layout: Layout, queued: int, stages: int) -> Load:
    """Return the load of the linear tube, which has a generator for each signal and stage."""
    moving = sum(parameter.rate != 0 for parameter in problem.parameters)
    signals, states = layout.disturbances + layout.noisy + moving, layout.states + queued
    tube, gram = stages * states * stages * signals, (layout.horizon * signals) ** 2
    return Load(
        "controller.horizon",
        f"each of {stages} stages, tail included, has {signals} uncertain values of its own",
        "try a shorter horizon, since the tail already reaches beyond it",
        trigger=2e-8 * (tube + gram) + 1e-10 * gram * layout.horizon * (states + layout.inputs),
        memory=8.0 * max(tube, gram),
    )


def _kinds(function: casadi.Function) -> Counter[str]:
    """Count a graph's operations by the keys of `_GROWTH`."""
    kinds: Counter[str] = Counter()
    degrees = [0] * function.sz_w()  # of what each place holds: constant, affine, or 2 for all else
    for index in range(function.n_instructions()):
        code = function.instruction_id(index)
        if code == casadi.OP_OUTPUT:
            continue
        if code in (casadi.OP_CONST, casadi.OP_INPUT):
            degree = int(code == casadi.OP_INPUT)
        else:
            operands = [degrees[place] for place in function.instruction_input(index)]
            scales = {casadi.OP_MUL: 0 in operands, casadi.OP_DIV: not operands[-1]}.get(code)
            is_linear = scales or code in _SUMS
            degree = max(operands) if is_linear else 2
            linear = "affine" if degree < 2 else "linear"
            kinds[linear if is_linear else _KINDS.get(code, "switch")] += 1
        degrees[function.instruction_output(index)[0]] = degree
    return kinds


def _enclosed(kinds: Counter[str]) -> int:
    return sum(_GROWTH[kind] * count for kind, count in kinds.items())


def _curvature_entries(dynamics: casadi.Function) -> int:
    """Count the pairs of non-linear variables that each state's next value depends on."""
    symbols = dynamics.sx_in()
    following, point = dynamics(*symbols), casadi.vertcat(*symbols)
    is_nonlinear = np.array(casadi.which_depends(following, point, 2, False))
    counts = casadi.DM.ones(casadi.jacobian_sparsity(following, point)).full() @ is_nonlinear
    return int((counts * (counts + 1) / 2).sum())


def _rounded(value: float) -> str:
    """Write a number to one significant digit, or two from 10 on."""
    return f"{float(f'{value:.{1 if value < 10 else 2}g}'):g}"


def _duration(seconds: float) -> str:
    return f"{_rounded(seconds)} s" if seconds < 120 else f"{_rounded(seconds / 60)} minutes"
