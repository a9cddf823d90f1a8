"""The page of a fit, and its figures."""

import re
from dataclasses import replace

import numpy as np
import pytest

from stampc_core import load_problem
from stampc_core.analysis.fitting.reporting.figures import fit_charts
from stampc_core.analysis.fitting.reporting.page import write_page
from stampc_core.analysis.fitting.result import (
    CAVEAT,
    FitResult,
    FittedLog,
    FittedRange,
    HeldBack,
    Remark,
)
from stampc_core.analysis.plots import marks

ODD = r"<b>$\frac{$"


def fitted_log(nodes=200, name="log.csv", gap=0.0):
    """Return a log of the cart-pole's shape, with a gap of so many seconds in its middle."""
    random, node = np.random.default_rng(0), np.arange(nodes)
    states = np.sin(np.outer(node / nodes, [10, 20, 30, 40]))
    return FittedLog(
        name=name,
        times=0.02 * node + gap * (node >= nodes // 2),
        readings=states + random.uniform(-0.01, 0.01, states.shape) * [1, 1, np.nan, np.nan],
        states=states,
        predicted=states + 0.001,
        inputs=states[:, :1],
        disturbances=-0.1 * np.sign(states[:, 2:]),
        parameters=np.full((nodes, 1), 10.0),
        linked=(node > 0) & ((node != nodes // 2) | (gap == 0)),
        held_back=node >= 0.75 * nodes,
        outliers=np.zeros(states.shape, dtype=bool),
        jumps=np.zeros(nodes, dtype=bool),
    )


@pytest.fixture(scope="module")
def result():
    entries = (
        FittedRange("parameter", "cart", "kg", (7, 13), (9, 11), 10.0, share=0.3),
        FittedRange("disturbance", "rail_friction", "N", (0, 0), (-0.125, 0.125), share=0.7),
        FittedRange("noise", "angle", ODD, (0, 0), (-0.0125, 0.0125)),
    )
    problem, trial = load_problem("cartpole"), HeldBack(50, 0.8, 0)
    return FitResult(problem, 0.25, 199, entries, {}, trial, (), "it.", True, (fitted_log(),))


def panels(result, name, *logs):
    charts = fit_charts(replace(result, logs=logs or result.logs))
    return next(chart for chart in charts if chart.name == name).figure.axes


def drawn(axes, label):
    return [line for line in axes.lines if line.get_label() == label]


def test_the_page_stands_alone_and_says_everything_under_any_names(result, tmp_path):
    outliers = [Remark("outlier", "angle", f"Outlier {number}.") for number in range(400)]
    changed = replace(
        result,
        problem=replace(result.problem, name=ODD),
        remarks=(Remark("delay", "force", f"{ODD} acts late."), *outliers),
        held_back=HeldBack(50, 1.5, 0),
        logs=(fitted_log(name=ODD), fitted_log(0), fitted_log(1), fitted_log(name="_other")),
    )
    for name in ("drift.png", "noise-2.png", "mine.png"):
        (tmp_path / name).touch()
    page = write_page(changed, [f"{ODD} was skipped"], tmp_path).read_text(encoding="utf-8")
    for words in (CAVEAT, "[7, 13]", "[9, 11]", "70 %", "acts late", "skipped", "Outlier 399."):
        assert words in page
    assert re.search('class="bad">[^<]*1.5 times as large', page)
    assert "<b>" not in page and "<script" not in page
    assert set(re.findall(r'(?:src|href)="(#|\w+)', page)) == {"#", "data"}
    figures = {path.stem for path in tmp_path.glob("*.png")}
    assert figures == {"prediction", "errors", "disturbances", "noise", "mine"}


def test_an_outlier_and_a_jump_are_marked_and_leave_the_scale_to_the_bounds(result):
    log = fitted_log()
    log.readings[50, 1], log.outliers[50, 1] = 1e6, True
    log.disturbances[79], log.jumps[80] = 1e6, True
    (noise,), (push,) = (panels(result, name, log) for name in ("noise", "disturbances"))
    assert 0.0125 < noise.get_ylim()[1] < 0.02 and 0.125 < push.get_ylim()[1] < 0.2
    assert [line.get_ydata()[0] for line in drawn(noise, "new bound")] == [-0.0125, 0.0125]
    (mark,) = drawn(noise, "outlier off the scale")
    assert mark.get_xydata().tolist() == [[1.0, noise.get_ylim()[1]]]
    assert drawn(push, "jump")[0].get_xdata()[0] == pytest.approx(1.6)


def test_a_long_log_keeps_its_spike_and_its_gap(result):
    log = fitted_log(100_000, gap=100.0)
    log.disturbances[777, 0] = 0.12
    (axes,) = panels(result, "disturbances", log)
    before, after = (path.vertices for path in axes.collections[0].get_paths())
    assert len(before) + len(after) < 3 * marks.BINS
    assert before[:, 1].max() == 0.12
    assert after[:, 0].min() - before[:, 0].max() >= 100


def test_each_log_keeps_its_own_seconds_and_a_long_pause_takes_no_room(result):
    (axes,) = panels(result, "noise", fitted_log(name="a/x"), fitted_log(name="b/x", gap=3600.0))
    assert sorted(it.get_text() for it in axes.texts) == ["a/x", "b/x", "b/x"]
    ticks = [float(it.get_text()) for it in axes.get_xticklabels()]
    assert ticks.count(0) == 2 and max(ticks) > 3600
    assert np.ptp(axes.get_xlim()) < 10


def test_a_drift_and_a_pattern_get_a_figure(result):
    log = fitted_log()
    log.parameters[:, 0] += log.times / 10
    assert len(drawn(panels(result, "drift", log)[0], "new bound")) == 2
    remarks = [Remark("pattern", name, "", "speed") for name in ("rail_friction", "position")]
    (axes,) = panels(replace(result, remarks=tuple(remarks)), "patterns")
    speeds, frictions = drawn(axes, "step")[0].get_data()
    np.testing.assert_array_equal(frictions, -0.1 * np.sign(speeds))
    assert axes.get_xlabel() == "speed [m/s]"
