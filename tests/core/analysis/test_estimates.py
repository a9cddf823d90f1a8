"""What a report says and draws of states that are estimated."""

import dataclasses

import pytest

from stampc_core.analysis import plots
from stampc_core.analysis.page import ReportedRun, page
from stampc_core.analysis.summary import facts
from support.recordings import cart
from support.sleds import sled_outcome


@pytest.fixture(scope="module")
def run():
    return sled_outcome().run


def labels(axes):
    return axes.get_legend_handles_labels()[1]


def test_the_sets_are_drawn_about_the_truth_and_said_to_hold_it(run):
    assert dict(facts(run))["estimated set"] == "held the true state at all 10 certified triggers"
    assert "to within 0.02 m/s" in dict(facts(run))["velocity"]
    charts = {it.name: it.figure.axes for it in plots.charts({"run": run})}
    position, velocity = map(labels, charts["states"])
    assert "sample" in position and "sample" not in velocity and "estimated set" in velocity
    band = charts["estimates"][1].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((-0.02, 0.02))


def test_a_truth_that_left_its_set_is_named_and_marked(run):
    states = run.states.copy()
    states[[6, 7, 12], 1] += 0.05  # there is no trigger at step 7
    lost = dataclasses.replace(run, states=states)
    assert dict(facts(lost))["estimated set"] == (
        "LOST the true state at 2 of 10 certified triggers; first at step 6, where velocity is "
        "outside by 0.03 m/s"
    )
    assert 'class="bad"' in page({"run": ReportedRun(lost)}, [])
    (chart,) = (it for it in plots.charts({"run": lost}) if it.name == "estimates")
    assert ["truth outside" in labels(axes) for axes in chart.figure.axes] == [False, True]


def test_nothing_is_claimed_without_the_truth_or_said_of_exact_sensors(run):
    assert "not checked" in dict(facts(dataclasses.replace(run, truth=False)))["estimated set"]
    assert "estimated set" not in dict(facts(cart().run))
