"""Each panel draws one aspect of one or more runs on a pair of axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from stampc_core.analysis.estimates import distances_outside, estimated_sets, estimated_states
from stampc_core.analysis.plots import marks
from stampc_core.arrays import Array
from stampc_core.decision import Status
from stampc_core.problem.problem import Problem, Variable
from stampc_core.problem.tracking import signal_names
from stampc_core.runs.run import Run

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c6d31")
DASHES = ("-", "--", "-.", ":")
ALARM, INK, GREY, SET = "#c4302b", "#222222", "#777777", COLOURS[2]
REFERENCE: dict[str, Any] = {
    "color": GREY,
    "linewidth": 0.9,
    "linestyle": (0, (4, 2)),
    "label": "reference",
}

_REACH = 0.25  # of the data's range


@dataclass(frozen=True, eq=False)
class Trace:
    """A run and how it is drawn. A single run has no `label`, and is drawn in more detail."""

    run: Run
    label: str | None
    colour: str
    dashes: str

    @property
    def time(self) -> Array:
        """The time of each row of states."""
        return np.arange(self.run.steps + 1, dtype=np.float64) * self.run.problem.period

    @property
    def trigger_time(self) -> Array:
        """The time of each trigger."""
        return self.run.triggers.step.astype(np.float64) * self.run.problem.period

    def style(self, alone: str) -> dict[str, str]:
        """Return the look of this run's line, which is labelled `alone` if there is no other."""
        return {"color": self.colour, "linestyle": self.dashes, "label": self.label or alone}


def signal_variable(problem: Problem, place: int) -> Variable:
    """Return a state, or else an output as a variable with no limits."""
    states = problem.states
    return states[place] if place < len(states) else Variable(signal_names(problem)[place])


def signal(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    """A state or an output with its reference or target, and its limits.

    For one run, a state also has its samples, its certified tubes and any estimated sets.
    """
    having = _with_signal(traces, name)
    for trace, index in having:
        run = trace.run
        _course(axes, trace, index, np.zeros(run.steps + 1), _basis(run, index))
        if index in run.tracked:
            marks.line(axes, trace.time, run.followed[:, index], zorder=1.5, **REFERENCE)
        if not np.isnan(target := _target(run, index)).all():
            look = {"color": GREY, "linewidth": 0.8, "linestyle": ":", "drawstyle": "steps-post"}
            marks.line(axes, trace.time, target, label="target", zorder=1, **look)
    _frame(axes, [signal_variable(trace.run.problem, index) for trace, index in having])


def error(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    """A state or an output less its reference. For one run, its tubes and samples are too."""
    having = _with_signal(traces, name)
    for trace, index in having:
        _course(axes, trace, index, trace.run.followed[:, index], "error")
        if trace.label is None and (size := trace.run.tracking_errors.get(name)):
            words = f"rms {size.rms:.3g}, largest {size.largest:.3g}"
            axes.set_title(words, loc="left", fontsize=8, pad=2)
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)
    variable = signal_variable(having[0][0].run.problem, having[0][1])
    name_axis(axes, replace(variable, name=f"{name} error"))


def estimate(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    """A state's estimated set at each trigger, less the truth or else less its own middle."""
    ((trace, index),) = _having(traces, "states", name)
    run = trace.run
    low, high = estimated_sets(run)[:, index].T
    origin = run.states[run.triggers.step, index] if run.truth else (low + high) / 2
    low, high = low - origin, high - origin
    label = f"estimated set, less {'the true state' if run.truth else 'its middle'}"
    marks.band(axes, trace.trigger_time, low, high, color=SET, alpha=0.2, label=label)
    if len(low) <= marks.MOST_POINTS / 10:
        axes.vlines(trace.trigger_time, low, high, color=SET, linewidth=1.0)
    axes.axhline(0, color=INK, linewidth=0.9, label="true state" if run.truth else "estimate")
    lost = trace.trigger_time[distances_outside(run)[:, index] > 0]
    marks.dots(axes, lost, 0 * lost, color=ALARM, marker="x", markersize=5, label="truth outside")
    reach = marks.finite(np.maximum(-low, high))
    if len(reach := reach[~np.isnan(reach)]):
        # The first sets come from `initial`, and may dwarf the others.
        usual, most = 3 * np.percentile(reach, 90), reach.max()
        if 0 < usual < most:
            axes.set_ylim(-usual, usual)
            axes.set_title(f"up to {most:.3g}, off the scale", loc="right", fontsize=7, pad=2)
    name_axis(axes, run.problem.states[index])


def online(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    """An online value, from the trigger that took it up. It has a gap where it is unknown."""
    for trace in traces:
        if name in (names := [*trace.run.problem.online]):
            values, style = (
                trace.run.online[:, names.index(name)],
                trace.style("_the axis names it"),
            )
            marks.line(axes, trace.time, values, drawstyle="steps-post", **style)
    name_axis(axes, Variable(name))


def applied_input(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    """An input as it was applied, with its limits."""
    for trace, index in _having(traces, "inputs", name):
        values = trace.run.inputs[:, index]
        held = np.append(values, values[-1] if len(values) else np.nan)
        style = trace.style("_the axis names it")
        marks.line(axes, trace.time, held, drawstyle="steps-post", **style)
    _frame(axes, [trace.run.problem.inputs[i] for trace, i in _having(traces, "inputs", name)])


def intervals(axes: Axes, traces: Sequence[Trace], trace: Trace) -> None:
    """A stem at each trigger of `trace`, as tall as its interval, on a scale that fits all runs."""
    triggers, time = trace.run.triggers, trace.trigger_time
    heights = trace.run.intervals.astype(np.float64)
    if len(time) <= marks.MOST_POINTS / 10:
        axes.vlines(time, 0, heights, color=trace.colour, linewidth=0.8)
    marks.dots(axes, time, heights, color=trace.colour)
    for status, marker in ((Status.FALLBACK, "^"), (Status.VIOLATION, "x"), (Status.STOPPED, "s")):
        which = triggers.having(status)
        look = {"color": ALARM, "marker": marker, "markersize": 5, "clip_on": False}
        marks.dots(axes, time[which], heights[which], label=status.value, **look)
    axes.set_ylim(0, 1.12 * max(other.run.problem.settings.max_interval for other in traces))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    axes.set_ylabel("interval\n[steps]")
    if trace.label:
        axes.set_title(trace.label, loc="left", fontsize=8, pad=2)


def parameter(axes: Axes, traces: Sequence[Trace], name: str) -> None:
    """The estimated bounds of a parameter at each trigger, against the truth if it is known."""
    having = _having(traces, "parameters", name)
    for trace, index in having:
        time = trace.trigger_time
        low, high = trace.run.triggers.parameter_bounds[:, index].T
        if trace.label is None:
            marks.band(axes, time, low, high, color=SET, alpha=0.2, label="estimated set")
            if len(time) <= marks.MOST_POINTS / 10:
                axes.vlines(time, low, high, color=SET, linewidth=1.0)
        else:
            for edge in (low, high):
                marks.line(axes, time, edge, **trace.style(""))
    for trace, index in having:
        if (true := trace.run.parameters) is not None:
            look = {"color": INK, "linewidth": 1.0, "label": "true parameter"}
            marks.line(axes, trace.time[: len(true)], true[:, index], **look)
    first, index = having[0]
    declared = first.run.problem.parameters[index]
    for end in within_reach(axes, [declared.min, declared.max]):
        axes.axhline(end, color=GREY, linewidth=0.6, zorder=1)
    name_axis(axes, declared)


def beta(axes: Axes, traces: Sequence[Trace]) -> None:
    """The discount beta on the cost of the open-loop steps."""
    for trace in traces:
        style = trace.style("_the axis names it")
        marks.line(axes, trace.trigger_time, trace.run.triggers.beta, marker=".", **style)
    axes.set_ylabel("β")


def values(axes: Axes, traces: Sequence[Trace]) -> None:
    """The worst-case cost of the interval that was chosen."""
    positive = False
    for trace in traces:
        triggers = trace.run.triggers
        rows = np.arange(len(triggers))
        columns = np.clip(triggers.interval, 1, triggers.values.shape[1]) - 1
        chosen = np.where(triggers.interval > 0, triggers.values[rows, columns], np.nan)
        chosen = np.where(marks.finite(chosen) > 0, chosen, np.nan)
        positive |= bool((chosen > 0).any())
        style = trace.style("_the axis names it")
        marks.line(axes, trace.trigger_time, chosen, marker=".", **style)
    if positive:
        _logarithmic(axes)
    axes.set_ylabel("value V(H*)")


def margins(axes: Axes, traces: Sequence[Trace]) -> None:
    """What each interval costs beyond one step. The longest one under the slack is chosen."""
    (trace,) = traces
    triggers, slack = trace.run.triggers, trace.run.problem.settings.trigger_slack
    fixed = None if slack == "auto" else slack  # a run does not record what `auto` came to
    known = marks.finite(triggers.values)
    extra = known - known[:, :1]
    longest = extra.shape[1]
    largest = np.nanmax(np.abs(extra), initial=0)
    linear = max(fixed or 0, 1e-2, 1e-4 * largest)  # a few decades each way leave room for labels
    axes.set_yscale("symlog", linthresh=10 ** math.ceil(math.log10(linear)))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(_tick_label))
    for length in range(2, longest + 1):
        colour = COLOURS[(longest - length) % len(COLOURS)]
        shape = "osD^v"[(longest - length) // len(COLOURS) % 5]
        chosen = triggers.interval == length
        for which, face in ((chosen, colour), (~chosen, "none")):
            look = {"color": colour, "marker": shape, "markerfacecolor": face, "markersize": 4}
            marks.dots(axes, trace.trigger_time[which], extra[which, length - 1], **look)
        if not np.isnan(extra[:, length - 1]).all():
            axes.plot([], [], shape, color=colour, markersize=4, label=f"H = {length}")
    if fixed is not None:
        axes.axhline(fixed, color=INK, linewidth=0.8, linestyle="--", label="trigger slack")
    axes.set_ylabel("V(H) \N{MINUS SIGN} V(1)")


def timing(axes: Axes, traces: Sequence[Trace]) -> None:
    """The time that each trigger took, against the period."""
    for trace in traces:
        milliseconds = np.maximum(1e3 * trace.run.triggers.seconds, 1e-3)
        look = {"color": trace.colour, "label": trace.label or "trigger"}
        marks.dots(axes, trace.trigger_time, milliseconds, **look)
    for period in {trace.run.problem.period for trace in traces}:
        axes.axhline(1e3 * period, color=ALARM, linewidth=0.9, linestyle="--", label="period")
    _logarithmic(axes)
    axes.set_ylabel("time taken [ms]")


def _logarithmic(axes: Axes) -> None:
    """Use a logarithmic scale of whole decades, so that it always has two labels."""
    axes.set_yscale("log")
    low, high = np.log10(axes.get_ylim())
    axes.set_ylim(10.0 ** math.floor(low), 10.0 ** math.ceil(high))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(_tick_label))
    axes.yaxis.set_minor_locator(ticker.NullLocator())


def _tick_label(value: float, _: object) -> str:
    return f"{value:g}".replace("-", "\N{MINUS SIGN}")


def _having(traces: Sequence[Trace], group: str, name: str) -> list[tuple[Trace, int]]:
    """Return the runs that have a variable of this name, each with its column."""
    return [
        (trace, index)
        for trace in traces
        for index, variable in enumerate(getattr(trace.run.problem, group))
        if variable.name == name
    ]


def _with_signal(traces: Sequence[Trace], name: str) -> list[tuple[Trace, int]]:
    """Return the runs that have a state or an output of this name, each with its column."""
    return [(it, it.run.signal_names.index(name)) for it in traces if name in it.run.signal_names]


def _target(run: Run, index: int) -> Array:
    """Return a signal's target, with NaN where a reference replaces it or it means nothing."""
    problem, has_reference = run.problem, ~np.isnan(run.references)
    is_weightless = index < len(problem.states) and not problem.Q[index, index]
    hidden = has_reference.any(axis=1) if is_weightless else has_reference[:, index]
    return np.where(hidden | (index in problem.cruising), np.nan, run.wanted()[:, index])


def _basis(run: Run, index: int) -> str:
    if index >= len(run.problem.states):
        return "output"
    if run.truth:
        return "true state"
    return "measured state" if run.problem.states[index].measured else "estimate"


def _course(axes: Axes, trace: Trace, index: int, origin: Array, label: str) -> None:
    """Draw a signal as measured from `origin`, over its tubes and samples if it has any."""
    run, style = trace.run, dict[str, Any](trace.style(label))
    if trace.label is None and index < len(run.problem.states):
        _tube(axes, trace, index, origin)
        style["linewidth"] = 0.9
        if len(run.triggers) <= marks.MOST_POINTS / 10:
            _samples(axes, trace, index, origin.take(run.triggers.step, mode="clip"))
    marks.line(axes, trace.time, run.signals[:, index] - origin, **style)


def _samples(axes: Axes, trace: Trace, index: int, origin: Array) -> None:
    """Draw a state's reading at each trigger, and its estimated set if it has one."""
    run, time = trace.run, trace.trigger_time
    if index in estimated_states(run):
        low, high = marks.finite(estimated_sets(run)[:, index].T - origin)
        axes.vlines(time, low, high, color=SET, linewidth=1.2, label="estimated set", zorder=2.5)
    if run.problem.states[index].measured:
        look = {"color": INK, "markersize": marks.SAMPLE, "zorder": 3}
        marks.dots(axes, time, run.triggers.state[:, index] - origin, label="sample", **look)


def _tube(axes: Axes, trace: Trace, index: int, origin: Array) -> None:
    """Shade each certified tube, from its sample until the next one."""
    steps, ahead, bounds = trace.run.tube_in_force()
    time = steps.astype(np.float64) * trace.run.problem.period
    low, high = bounds[:, index].T - origin.take(steps, mode="clip")
    breaks = np.flatnonzero(ahead == 0)
    time = np.insert(time, breaks, time[breaks])
    low, high = np.insert(low, breaks, np.nan), np.insert(high, breaks, np.nan)
    edge = 0.5  # keeps a thin tube in sight
    marks.band(
        axes, time, low, high, color=trace.colour, alpha=0.3, linewidth=edge, label="certified tube"
    )


def _frame(axes: Axes, variables: Sequence[Variable]) -> None:
    """Label the axis and draw the limits. A limit far off the data gets a note, not a line."""
    limits = sorted({end for variable in variables for end in (variable.min, variable.max)})
    near = within_reach(axes, limits)
    for limit in near:
        axes.axhline(limit, color=ALARM, linewidth=0.9, linestyle="--", label="limit")
    distant = [f"{limit:g}" for limit in limits if limit not in near and math.isfinite(limit)]
    marks.note_distant(axes, distant, ALARM)
    name_axis(axes, variables[0])


def within_reach(axes: Axes, values: Sequence[float]) -> list[float]:
    """Return the values that the axis can take in without flattening what is drawn."""
    bottom, top = axes.get_ylim()
    reach = _REACH * (top - bottom)
    return [value for value in values if bottom - reach <= value <= top + reach]


def name_axis(axes: Axes, variable: Variable) -> None:
    """Label the vertical axis with a name and a unit."""
    unit = f"\n[{marks.text(variable.unit, 16)}]" if variable.unit else ""
    axes.set_ylabel(marks.text(variable.name, 20) + unit)
