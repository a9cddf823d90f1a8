"""What a report shows of references, outputs, online values and obstacles."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from stampc_core import load_problem
from stampc_core.analysis import plots
from stampc_core.analysis.inverse import SignalMap
from stampc_core.analysis.page import ReportedRun, page
from stampc_core.analysis.plots import thinning
from stampc_core.analysis.plots.obstacles import grid_of, obstacles
from stampc_core.analysis.tables import comparison, write_tables
from stampc_core.events import Event
from stampc_core.problem import parse_problem
from stampc_core.references import Changes
from stampc_core.runs import Run, Triggers
from stampc_core.runs.tracking import MissingChange
from support.recordings import SKATER, as_a_robot_sees_it, cart, skater

VIEW = np.array([[-1.0, 1.0], [-1.0, 1.0]])
FROM_THE_FILE = ((0, Changes(file_time=0.0)),)
ARM = parse_problem("""
format: 2
name: arm
period: 0.1
states: {q1: {target: 0.3}, q2: {target: 1}}
inputs: {w1: {min: -1, max: 1}, w2: {min: -1, max: 1}}
definitions:
  tip_x: 0.5 * cos(q1) + 0.5 * cos(q1 + q2)
  tip_z: 0.5 * sin(q1) + 0.5 * sin(q1 + q2)
derivative: {q1: w1, q2: w2}
constraints:
  peg: (tip_x - 0.5)^2 + (tip_z - 0.3)^2 >= 0.1^2
reference: {tip_x: 0.6, tip_z: 0.6}
cost: {Q: [0, 0], R: [1, 1], outputs: {tip_x: 1, tip_z: 1}}
controller: {horizon: 5}
""")


def run_through(problem, states, changes=FROM_THE_FILE):
    inputs = np.zeros((len(states) - 1, len(problem.inputs)))
    return Run(problem, np.array(states), inputs, Triggers.of(problem, []), changes=changes)


def charts_of(**runs):
    return {chart.name: chart for chart in plots.charts(runs)}


def disc(obstacle):
    """Return the centre and the radius of a round obstacle."""
    rows, columns = np.nonzero(obstacle.values > 0)
    across, up = grid_of(VIEW)
    return across[columns].mean(), up[rows].mean(), np.sqrt(len(rows) / np.pi) * (up[1] - up[0])


def test_the_errors_are_those_from_the_files_formula(tmp_path):
    run = skater().run
    time = 0.1 * np.arange(31)
    errors = run.states - np.column_stack([np.cos(time), np.sin(time)])
    distances, result = np.hypot(*errors.T), run.to_json()
    assert result["position_error"] == pytest.approx(
        {
            "rms": np.sqrt(np.mean(distances**2)),
            "largest": distances.max(),
            "step": distances.argmax(),
            "steps": 31,
        }
    )
    assert result["tracking_error"]["x"]["largest"] == pytest.approx(np.abs(errors[:, 0]).max())
    assert result["reference"]["y"] == pytest.approx(np.sin(time))
    assert result["online"]["post_x"] == [-0.5] * 10 + [0.2] * 21
    with write_tables(run, tmp_path)[0].open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["y.error"]) for row in rows] == pytest.approx(errors[:, 1])
    assert (rows[0]["x.reference"], rows[10]["post_x"]) == ("1.0", "0.2")
    heading, tracking, plain = comparison({"skater": run, "cart": cart().run})
    assert (heading[-1], tracking[-1], plain[-1]) == (
        "largest position error",
        f"{distances.max():.4g}",
        "",
    )


def test_an_angles_error_goes_the_short_way_round():
    problem = load_problem("circuit", ["reference.heading=-3"])
    run = run_through(problem, [[1.5, 0, 3.0], [1.5, 0, 3.0]])
    assert run.tracking_errors["heading"].largest == pytest.approx(2 * np.pi - 6)


def test_the_view_from_above_fits_the_path_and_tells_the_places_of_a_post_apart():
    charts = charts_of(run=skater().run)
    assert {"errors", "online"} <= charts.keys() and charts["path"].title == "View from above"
    (axes,) = charts["path"].figure.axes
    assert np.abs([axes.get_xlim(), axes.get_ylim()]).max() < 1.5
    assert axes.get_title("right") == "limits off the scale: x = -20, y = -20, y = 20"
    texts = {text.get_text(): text.get_position() for text in axes.texts}
    assert texts["post\n0 to 1 s"] == pytest.approx((-0.5, 0.5), abs=0.02)
    assert texts["post\n1 to 3 s"] == pytest.approx((0.2, 0.5), abs=0.02)
    labels = {text.get_text() for text in charts["path"].figure.legends[0].get_texts()}
    assert {"limit", "reference", "certified tube", "sample", "path, 1 to 3 s"} <= labels


def test_an_obstacle_is_not_drawn_while_its_place_is_unknown():
    run = replace(skater().run, missing=(MissingChange(20, online=("post_y",)),))
    first, second = obstacles(run, [0, 1], VIEW)
    assert (first.first, first.end, second.first, second.end) == (0, 10, 10, 20)
    assert disc(second) == pytest.approx((0.2, 0.5, 0.1), abs=0.005)
    assert "were not checked" in page({"run": ReportedRun(run)}, [])


def test_a_change_that_was_asked_for_is_no_cause_for_doubt_but_a_stopped_actuator_is():
    run = skater().run
    stopped = replace(run, events=(Event(3, "stop", "the actuator was deactivated"),))
    assert run.events and 'class="good"' in page({"run": ReportedRun(run)}, [])
    assert 'class="good"' not in page({"run": ReportedRun(stopped)}, [])


def test_an_arms_obstacle_is_drawn_where_its_tip_must_not_be():
    run = run_through(ARM, [[0.3, 1.0], [0.2, 1.2]])
    (peg,) = obstacles(run, [2, 3], VIEW)
    assert disc(peg) == pytest.approx((0.5, 0.3, 0.1), abs=0.005)
    assert np.isnan(peg.values[-1, -1])  # out of reach
    charts = charts_of(run=replace(run, problem=replace(ARM, constraints=None)))
    assert charts["path"].title == "View from the side"
    assert [it.get_ylabel() for it in charts["outputs"].figure.axes] == ["tip_x", "tip_z"]
    assert run.to_json()["outputs"]["tip_x"][0] == pytest.approx((np.cos(0.3) + np.cos(1.3)) / 2)


def test_a_small_box_of_joint_angles_gives_the_box_of_the_tip():
    box = np.array([[[0.299, 0.301], [0.998, 1.002]]])
    corners = run_through(ARM, [[a, b] for a in box[0, 0] for b in box[0, 1]]).signals[:, 2:]
    (image,) = SignalMap(ARM, [2, 3]).image(box, np.zeros((1, 2)))
    np.testing.assert_allclose(image.T, [corners.min(axis=0), corners.max(axis=0)], atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_runs_with_little_to_show_are_still_drawn():
    run = skater().run
    still = run_through(run.problem, [[1.0, 0.0]])
    blind = run_through(run.problem, np.full((3, 2), np.nan))
    assert "path" not in charts_of(run=blind)
    for runs in ({"a": still}, {"a": as_a_robot_sees_it(run, True), "b": blind, "c": cart().run}):
        assert plots.render(charts_of(**runs)["path"].figure, "png", dpi=20)


def test_a_long_run_among_moving_posts_gives_a_small_figure_that_keeps_its_one_excursion():
    time = 0.1 * np.arange(100_001)
    states = np.column_stack([np.cos(time), np.sin(time)])
    states += np.random.default_rng(0).uniform(-0.02, 0.02, states.shape)
    states[54_321] = -1.8, 0
    moves = tuple((k, Changes(online={"post_x": k / 5e4 - 1})) for k in range(0, 100_000, 10))
    run = run_through(load_problem(SKATER), states, FROM_THE_FILE + moves)
    figure = charts_of(run=run)["path"].figure
    (line,) = (it for it in figure.axes[0].lines if it.get_label() == "path")
    assert np.nanmin(line.get_xdata()) == -1.8
    assert sum(text.get_text().startswith("post") for text in figure.axes[0].texts) == 6
    assert len(plots.render(figure, "svg")) < 2_000_000


def test_a_post_that_only_jitters_gets_one_label():
    moves = tuple((k, Changes(online={"post_x": 0.001 * k})) for k in range(30))
    run = replace(skater().run, changes=FROM_THE_FILE + moves)
    texts = charts_of(run=run)["path"].figure.axes[0].texts
    assert [text.get_text() for text in texts] == ["post\n6 places within 0 to 3 s"]


def test_thinned_boxes_still_cover_every_box():
    centres = np.random.default_rng(0).uniform(-1.2, 1.2, (20_000, 2, 1))
    boxes = centres + np.array([-0.001, 0.001])
    kept = thinning.boxes(boxes, VIEW)
    assert len(kept) <= thinning.MOST_SHAPES
    for box in boxes[::100]:
        assert ((kept[..., 0] <= box[:, 0]) & (kept[..., 1] >= box[:, 1])).all(axis=1).any()
