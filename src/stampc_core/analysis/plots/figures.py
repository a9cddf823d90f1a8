"""Chooses the panels of each figure of a run, and its caption."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stampc_core.analysis.estimates import estimated_states, source_of_states
from stampc_core.analysis.plots import marks, panels, plane
from stampc_core.analysis.plots.layout import Chart, Panel, single, stack
from stampc_core.analysis.plots.panels import Trace
from stampc_core.problem.tracking import output_names
from stampc_core.runs.run import Run


def overview(runs: Mapping[str, Run]) -> Figure:
    """Return one figure with the states, the inputs, the triggers and the parameter set."""
    traces = _traces(runs)
    groups = _groups(traces)
    names = ("states", "inputs", "triggers", "parameters")
    return _stack([panel for name in names for panel in groups[name]], traces, height=1.0)


def charts(runs: Mapping[str, Run]) -> list[Chart]:
    """Return a figure for each aspect of the runs, which are given by their labels."""
    traces = _traces(runs)
    captions = _captions(list(runs.values()))
    stacks = [
        Chart(name, *captions[name], _stack(group, traces, height=1.3 if len(group) > 1 else 1.7))
        for name, group in _groups(traces).items()
        if group
    ]
    if placed := plane.in_one_plane(traces):
        return [Chart("path", *plane.caption(placed), _plane(placed)), *stacks]
    return stacks


def _traces(runs: Mapping[str, Run]) -> list[Trace]:
    return [
        Trace(
            run.unwrapped,
            marks.text(label) if len(runs) > 1 else None,
            panels.COLOURS[index % len(panels.COLOURS)],
            panels.DASHES[index % len(panels.DASHES)],
        )
        for index, (label, run) in enumerate(runs.items())
    ]


def _groups(traces: Sequence[Trace]) -> dict[str, list[Panel]]:
    def each(draw: Callable[..., None], group: str) -> list[Panel]:
        return named(draw, lambda run: (it.name for it in getattr(run.problem, group)))

    def named(draw: Callable[..., None], of: Callable[[Run], Iterable[str]]) -> list[Panel]:
        names = dict.fromkeys(name for trace in traces for name in of(trace.run))
        return [partial(draw, traces=traces, name=name) for name in names]

    choices = [panels.beta, panels.values]
    if len(traces) == 1 and traces[0].run.problem.settings.max_interval > 1:
        choices.append(panels.margins)
    return {
        "errors": named(panels.error, lambda run: run.tracking_errors),
        "outputs": named(panels.signal, lambda run: output_names(run.problem)),
        "states": each(panels.signal, "states"),
        "estimates": named(panels.estimate, _estimated) if len(traces) == 1 else [],
        "inputs": each(panels.applied_input, "inputs"),
        "online": named(panels.online, _online_shown),
        "triggers": [partial(panels.intervals, traces=traces, trace=trace) for trace in traces],
        "parameters": each(panels.parameter, "parameters"),
        "choices": [partial(draw, traces=traces) for draw in choices],
        "timing": [partial(panels.timing, traces=traces)],
    }


def _estimated(run: Run) -> list[str]:
    return [run.problem.states[index].name for index in estimated_states(run)]


def _online_shown(run: Run) -> list[str]:
    """Return the online values that get a panel: all of a few, or else those that changed."""
    few, changed = len(run.problem.online) <= 4, (run.online != run.online[0]).any(axis=0)
    return [name for name, it in zip(run.problem.online, changed, strict=True) if few or it]


def _plane(traces: Sequence[Trace]) -> Figure:
    return single(partial(plane.draw, traces=traces))


def _stack(group: Sequence[Panel], traces: Sequence[Trace], height: float) -> Figure:
    def time_axis(column: Sequence[Axes]) -> None:
        end = max(max(trace.run.steps, 1) * trace.run.problem.period for trace in traces)
        column[-1].set_xlim(-0.01 * end, 1.01 * end)
        column[-1].set_xlabel("time [s]")

    return stack(group, height, time_axis, first=[trace.label for trace in traces if trace.label])


def _captions(runs: Sequence[Run]) -> dict[str, tuple[str, str]]:
    alone = len(runs) == 1
    states = " ".join(dict.fromkeys(_basis(run) for run in runs))
    if alone:
        states += " The tube is what each certificate promised until the next sample."
    truth = any(run.parameters is not None for run in runs)
    captions = {
        "errors": (
            "Tracking error",
            "Each state or output less its reference, at the steps that have one."
            + alone * " A state's tube and samples are measured from the reference too.",
        ),
        "outputs": (
            "Outputs",
            "Worked out from the states, at the middle of the parameters' ranges.",
        ),
        "online": ("Online values", "Each is in force from the trigger that took it up."),
        "states": ("States", states),
        "estimates": (
            "Estimated states",
            "The bounds at each certified trigger on each state that is not measured, or whose "
            "readings are filtered or carried to the step, "
            + (
                "less the true state. So they must hold zero."
                if runs[0].truth
                else "less their middle. No true state was recorded."
            ),
        ),
        "inputs": ("Inputs", "The inputs as they were applied, each held for one step."),
        "triggers": ("Triggers", "Each mark is a sample, at the height of the interval it chose."),
        "parameters": (
            "Parameter set",
            "The estimator's bounds at each trigger, joined by straight lines. "
            + ("The black line is the true value." if truth else "No true value was recorded."),
        ),
        "choices": (
            "Choices",
            "β discounts the open-loop steps, and V(H*) is the worst-case cost of the plan sent."
            + alone
            * " The longest interval H within the slack of V(1) is chosen (filled). There is no "
            "mark where V(H) or V(1) was infeasible, or a bound made solving for it needless.",
        ),
        "timing": ("Time taken", "Each whole trigger: the estimate, every solve, the certificate."),
    }
    if max(run.steps for run in runs) >= marks.MOST_POINTS:
        note = f" Long series show the least and greatest value in each of {marks.BINS} bins."
        return {name: (title, caption + note) for name, (title, caption) in captions.items()}
    return captions


def _basis(run: Run) -> str:
    if run.truth:
        return "The true states of the simulated plant."
    if run.known_states == len(run.states):
        return f"The {source_of_states(run)} states; no truth was recorded."
    return (
        f"The {source_of_states(run)} states, which were recorded at {run.known_states:,} of the "
        f"{len(run.states):,} instants; no truth was recorded."
    )
