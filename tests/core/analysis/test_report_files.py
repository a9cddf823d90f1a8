"""The figures and the tables of a report."""

import csv
import dataclasses

import numpy as np
import pytest

from stampc_core.analysis import plots
from stampc_core.analysis.tables import write_tables
from stampc_core.decision import Status
from stampc_core.events import Event
from stampc_core.runs import Run, Triggers
from support.recordings import as_a_robot_sees_it, cart


@pytest.fixture(scope="module")
def run():
    return cart(statuses={6: (Status.FALLBACK, "out of time")}).run


def drawn(axes, label):
    return next(line for line in axes.lines if line.get_label() == label)


def table(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_the_overview_draws_the_run_itself(run):
    position, _, force, triggers, friction = plots.overview({"run": run}).axes
    np.testing.assert_array_equal(drawn(position, "true state").get_ydata(), run.states[:, 0])
    assert [it.get_ydata()[0] for it in position.lines if it.get_label() == "limit"] == [2]
    assert position.get_title("right") == "limit off the scale: -2"
    assert position.get_ylim()[0] > -1
    assert [it.get_label() for it in position.collections] == ["certified tube"]
    np.testing.assert_array_equal(force.lines[0].get_ydata()[:-1], run.inputs[:, 0])
    assert drawn(triggers, "fallback").get_xdata() == pytest.approx([6 * 0.4])
    true = drawn(friction, "true parameter").get_ydata()
    np.testing.assert_array_equal(true, run.parameters[:, 0])


def test_a_robot_has_no_truth_and_its_captions_say_so(run):
    charts = {it.name: it for it in plots.charts({"run": as_a_robot_sees_it(run, True)})}
    assert "recorded at 27 of the 81 instants" in charts["states"].caption
    assert "No true value" in charts["parameters"].caption
    labels = [line.get_label() for chart in charts.values() for line in chart.figure.axes[0].lines]
    assert "measured state" in labels
    assert not any(label.startswith("true") for label in labels)


def test_an_automatic_slack_is_not_drawn_as_a_number(run):
    def labels(slack):
        settings = dataclasses.replace(run.problem.settings, trigger_slack=slack)
        changed = dataclasses.replace(
            run, problem=dataclasses.replace(run.problem, settings=settings)
        )
        charts = plots.charts({"run": changed})
        return {line.get_label() for it in charts for axes in it.figure.axes for line in axes.lines}

    assert labels(0.1) - labels("auto") == {"trigger slack"}


def test_a_spike_in_a_long_run_survives_in_a_small_figure(run):
    states = np.random.default_rng(0).uniform(-0.1, 0.1, (200_001, 2))
    states[123_457, 1] = 7
    long = Run(run.problem, states, np.zeros((200_000, 1)), Triggers.of(run.problem, []))
    figure = plots.overview({"run": long})
    assert figure.axes[1].dataLim.y1 == 7
    assert len(plots.render(figure, "svg")) < 400_000


@pytest.mark.filterwarnings("error")
def test_a_run_that_stopped_at_once_is_still_drawn():
    stopped = cart(statuses={0: (Status.STOPPED, "infeasible")}).run
    assert stopped.steps == 0
    assert all(plots.render(it.figure, "png", dpi=20) for it in plots.charts({"run": stopped}))


def test_a_name_that_looks_like_mathematics_is_drawn_as_text(run):
    figure = plots.overview({r"$\nonsense{$": run, "_other": run})
    assert plots.render(figure, "png", dpi=20)
    assert " _other" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_tables_hold_every_digit(run, tmp_path):
    steps, triggers, tubes, events = map(table, write_tables(run, tmp_path))
    assert [float(row["velocity"]) for row in steps] == run.states[:, 1].tolist()
    assert [float(row["force"]) for row in steps[:-1]] == run.inputs[:, 0].tolist()
    assert steps[-1]["force"] == ""
    assert [int(row["step"]) for row in triggers] == run.triggers.step.tolist()
    assert (tubes[5]["trigger step"], tubes[5]["step"]) == ("3", "4")
    assert float(tubes[5]["position.max"]) == run.triggers[1].tube[1, 0, 1]
    assert events == [{"step": "6", "time": "2.4", "kind": "fallback", "message": "out of time"}]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1"])
def test_text_from_a_bag_is_no_formula_in_a_spreadsheet(run, tmp_path, text):
    events = (Event(1, text, 'a, "quoted"\nline'),)
    row = table(write_tables(dataclasses.replace(run, events=events), tmp_path)[-1])[0]
    assert (row["kind"], row["message"]) == ("'" + text, 'a, "quoted"\nline')
