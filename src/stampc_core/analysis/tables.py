"""A run as CSV tables, and several runs as one table of figures."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.decision import Status
from stampc_core.problem.problem import Variable
from stampc_core.runs.run import Run
from stampc_core.runs.triggers import STATUSES

Column = tuple[str, Any]

_ROWS_AT_ONCE = 20_000


def comparison(runs: Mapping[str, Run]) -> list[list[str]]:
    """Return a heading, and a row of figures for each labelled run."""
    heading = ["", "cost", "mean interval", "triggers", "certified", "fallbacks", "limits"]
    parameters = dict.fromkeys(p.name for run in runs.values() for p in run.problem.parameters)
    rows = [[*heading, *(f"mean width of {name}" for name in parameters), "cost is over"]]
    errors = [_errors(run) for run in runs.values()]
    tracked = dict.fromkeys(name for each in errors for name in each)
    rows[0] += [f"{figure} {name} error" for name in tracked for figure in ("rms", "largest")]
    for (label, run), sizes in zip(runs.items(), errors, strict=True):
        widths = dict(zip((p.name for p in run.problem.parameters), run.mean_width, strict=True))
        rows.append(
            [
                label,
                f"{run.cost:.4f}",
                f"{run.mean_interval:.4f}" if run.triggers.interval.any() else "",
                str(len(run.triggers)),
                str(run.triggers.certified.sum()),
                str(run.triggers.having(Status.FALLBACK).sum()),
                ("NOT CHECKED" if run.unchecked_steps else "kept") if run.limits_kept else "BROKEN",
                *(f"{widths[name]:.4g}" if name in widths else "" for name in parameters),
                f"{run.cost_steps} steps" + ("" if run.truth else ", measured"),
                *(cell for name in tracked for cell in sizes.get(name, ("", ""))),
            ]
        )
    return rows


def _errors(run: Run) -> dict[str, tuple[str, str]]:
    """Return the rms and the largest error of the position, or else of each tracked signal."""
    sizes = {"position": run.position_error} if run.position_error else run.tracking_errors
    return {name: (f"{it.rms:.4g}", f"{it.largest:.4g}") for name, it in sizes.items()}


def write_tables(run: Run, folder: Path, prefix: str = "") -> list[Path]:
    """Write the steps, the triggers, the tubes and the events. An unknown value is left empty."""
    paths, run = [], run.unwrapped
    for name, columns in (
        ("steps", _steps(run)),
        ("triggers", _triggers(run)),
        ("tubes", _tubes(run)),
        ("events", _events(run)),
    ):
        paths.append(folder / f"{prefix}{name}.csv")
        write_csv(paths[-1], [heading for heading, _ in columns], _rows(columns))
    return paths


def write_csv(path: Path, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write one table, in which no text can be taken for a formula."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_inert, heading))
        writer.writerows([_inert(c) if isinstance(c, str) else c for c in row] for row in rows)


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = text.replace("\0", "")
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if risky else text


def _rows(columns: Sequence[Column]) -> Iterator[Sequence[object]]:
    for start in range(0, len(columns[0][1]), _ROWS_AT_ONCE):
        parts = [_cells(values[start : start + _ROWS_AT_ONCE]) for _, values in columns]
        yield from zip(*parts, strict=True)


def _cells(values: Any) -> Any:
    if not isinstance(values, np.ndarray):
        return values
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    return cells


def _named(variables: Sequence[Variable], values: Array, rows: int, end: str = "") -> list[Column]:
    padded = np.full((rows, len(variables)), np.nan)
    padded[: len(values)] = values
    return [(item.name + end, column) for item, column in zip(variables, padded.T, strict=True)]


def _when(run: Run, steps: Any) -> list[Column]:
    return [("step", steps), ("time", np.round(steps * run.problem.period, 9))]


def _steps(run: Run) -> list[Column]:
    problem, rows = run.problem, run.steps + 1
    columns = _when(run, np.arange(rows))
    for variables, values, end in (
        (problem.states, run.states, ""),
        (problem.inputs, run.inputs, ""),
        (problem.states, run.measurements, ".measured"),
        (problem.states, run.target_states(), ".target"),
        (problem.parameters, run.parameters, ""),
        (problem.disturbances, run.disturbances, ""),
    ):
        if values is not None:
            columns += _named(variables, values, rows, end)
    columns.append(("stage cost", np.append(run.stage_costs, np.nan)))
    names, errors = run.signal_names, run.errors
    columns += [(names[i], run.signals[:, i]) for i in range(len(problem.states), len(names))]
    columns += [(f"{names[i]}.reference", run.followed[:, i]) for i in run.tracked]
    columns += [(f"{names[i]}.error", errors[:, i]) for i in run.tracked]
    return [*columns, *zip(problem.online, run.online.T, strict=True)]


def _triggers(run: Run) -> list[Column]:
    problem, it, rows = run.problem, run.triggers, len(run.triggers)
    return [
        *_when(run, it.step),
        ("interval", run.intervals),
        ("spare_steps", it.spare_inputs.lengths),
        ("status", [STATUSES[code].value for code in it.status.tolist()]),
        ("certified", it.certified.astype(np.int64)),
        ("beta", it.beta),
        ("seconds", it.seconds),
        *(
            (state.name + (".sample" if state.measured else ".estimate"), column)
            for state, column in zip(problem.states, it.state.T, strict=True)
        ),
        *_named(problem.parameters, it.parameter_bounds[..., 0], rows, ".min"),
        *_named(problem.parameters, it.parameter_bounds[..., 1], rows, ".max"),
        *((f"V({length})", column) for length, column in enumerate(it.values.T, start=1)),
        ("message", [it.messages.get(index, "") for index in range(rows)]),
    ]


def _tubes(run: Run) -> list[Column]:
    tube = run.triggers.tube
    sampled = np.repeat(run.triggers.step, tube.lengths)
    return [
        ("trigger step", sampled),
        *_when(run, sampled + tube.positions),
        *_named(run.problem.states, tube.rows[..., 0], len(sampled), ".min"),
        *_named(run.problem.states, tube.rows[..., 1], len(sampled), ".max"),
    ]


def _events(run: Run) -> list[Column]:
    return [
        *_when(run, np.array([event.step for event in run.timeline], dtype=np.int64)),
        ("kind", [event.kind for event in run.timeline]),
        ("message", [event.message for event in run.timeline]),
    ]
