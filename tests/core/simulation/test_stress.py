import itertools

import numpy as np
import pytest

from stampc_core.minmax import search
from stampc_core.problem import build_problem
from stampc_core.references import Changes
from stampc_core.simulation.stress import (
    Trial,
    load_case,
    run_campaign,
    run_case,
    save_case,
    starts,
)
from stampc_core.simulation.stress.adversary import STRATEGIES, Adversary
from stampc_core.simulation.stress.case import Case
from stampc_core.simulation.stress.margins import Approach, Margins
from stampc_core.simulation.stress.references import random_references
from stampc_core.simulation.stress.trial import _starts, first_failure
from stampc_core.simulation.stress.uncertainty import UncertaintyModel
from stampc_core.verification.splitting import Claim
from support.loops import shipped
from support.movers import PUCK

TROUBLE = ("violations", "lost_parameters", "model_violations", "stops", "uncertified")


def campaign(controller, runs, steps=None, failures=0.0, jobs=1):
    steps = steps or controller.problem.simulation.steps
    return run_campaign(controller, [Trial(7, i, steps, failures) for i in range(runs)], jobs)


@pytest.mark.parametrize("failures", [0, 0.5])
@pytest.mark.parametrize(
    ("name", "runs"),
    [("cart", 9), ("hoist", 6), ("bump", 9), ("lane", 3), ("pendulum", 3), ("quadrotor", 3)],
)
def test_no_uncertainty_within_the_bounds_breaks_anything(name, runs, failures):
    figures = campaign(shipped(name), runs, steps=40, failures=failures).figures()
    assert {kind: figures[kind] for kind in TROUBLE} == dict.fromkeys(TROUBLE, 0)
    assert figures["fallbacks"] >= 0.25 * figures["triggers"] * failures


@pytest.mark.parametrize("name", ["circuit", "figure_eight"])
def test_nor_does_any_reference(name):
    trials = [Trial(7, index, 30, 0.3, random_references=True) for index in range(3)]
    figures = run_campaign(shipped(name), trials).figures()
    assert {kind: figures[kind] for kind in TROUBLE} == dict.fromkeys(TROUBLE, 0)
    assert figures["fallbacks"] and figures["runs_near_input_limit"]


def test_a_saved_case_keeps_its_references(tmp_path):
    controller, random = shipped(PUCK), np.random.default_rng(3)
    changes = (
        *random_references(UncertaintyModel(controller.problem), random, 12),
        (13, Changes(stop=True)),
    )
    case = Case(
        np.zeros(4), np.zeros((15, 0)), np.zeros((15, 1)), np.zeros((16, 4)), (), 15, changes
    )
    loaded, _ = load_case(save_case(case, controller.problem, tmp_path, "case"))
    first, again = (run_case(controller, each).run for each in (case, loaded))
    assert np.abs(first.inputs).max() > 1 and np.array_equal(first.inputs, again.inputs)


def test_an_obstacle_that_is_scheduled_on_top_of_the_plant_ends_a_run_and_does_not_fail_it():
    controller = shipped(PUCK, "simulation.online={6: {radius: 20}}")
    figures = campaign(controller, 2, steps=12).figures()
    assert (figures["ended_by_online"], figures["failed_runs"], figures["uncertified"]) == (2, 0, 0)


def test_runs_settle_closer_under_a_smaller_disturbance():
    regions = []
    for bound in (0.1, 0.01):
        push = f"disturbances.push={{min: -{bound}, max: {bound}}}"
        controller = shipped("cart", push, "simulation.disturbances.push=0")
        regions.append(np.array(campaign(controller, 6).figures()["settled"]["max"]))
    assert (regions[1] < 0.25 * regions[0]).all()


def test_the_result_does_not_depend_on_the_number_of_processes():
    one, two = (campaign(shipped("cart"), 4, steps=20, jobs=jobs).figures() for jobs in (1, 2))
    assert one == two


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_adversary_uses_its_bounds_and_keeps_them(strategy):
    plant = Adversary(
        UncertaintyModel(shipped("cart").problem), np.zeros(2), strategy, np.random.default_rng(0)
    )
    friction, push = np.array([plant.advance(np.zeros(1)) for _ in range(200)])[..., 0].T
    assert (
        np.abs(friction).max() <= 0.15 and 0.007 < np.abs(np.diff(friction)).max() <= 0.008 + 1e-12
    )
    assert 0.095 < np.abs(push).max() <= 0.1


@pytest.mark.parametrize("name", ["cart", "bump"])
def test_limit_seeking_runs_come_within_a_thousandth_of_a_limit_and_keep_it(name):
    trials = [Trial(7, index, 15, 0.5) for index in range(3, 20, 4)]
    result = run_campaign(shipped(name), trials)
    figures = result.figures()
    assert {each.strategy for each in result.results} == {"limit-seeking"}
    assert figures["runs_near_limit"] >= 1 and not result.failures
    assert -1e-9 <= figures["closest_approach"]["margin"] <= 1e-3


def slider(**changes):
    keys = {
        "period": 1,
        "states": {"x": {"min": -1, "max": 3, "noise": 0.01}, "v": {"max": 2}},
        "inputs": {"a": {"min": -1, "max": 1, "rate": 0.5}},
        "parameters": {"slope": {"min": -0.1, "max": 0.1, "rate": 0}},
        "disturbances": {"push": {"min": -0.2, "max": 0.2}},
        "next": {"x": "x + v", "v": "v + a - slope + push"},
        "constraints": {"braking": "x + v <= 8", "effort": "a^2 <= 4"},
        "cost": {"Q": [1, 1], "R": [1]},
        "controller": {"horizon": 4},
        "simulation": {"steps": 5, "initial_state": [2, -10]},
    }
    return build_problem(**keys | changes)


def test_a_margin_is_a_share_of_the_range_or_else_of_the_slack_at_the_target():
    found = {}
    for on_states in (True, False):
        margins = Margins(slider(), on_states)
        values = margins.at(np.array([2.0, 1.5]), np.array([0.5]))
        found[on_states] = dict(zip(margins.labels, values, strict=True))
    braking, effort = slider().constraints.labels
    assert found[True] == {"x >= -1": 0.75, "x <= 3": 0.25, "v <= 2": 0.25, braking: 4.5 / 8}
    assert (found[False]["a <= 1"], found[False][effort]) == (0.25, 3.75 / 4)


def test_starting_at_a_limit_is_no_approach_but_coming_back_to_it_is():
    margins, inputs = Margins(slider(), on_states=True), np.zeros((4, 1))
    states = np.array([[3, 0], [3, 0], [2.5, 0], [2.75, 0], [0, 0]])
    assert margins.closest(states, inputs) == Approach(0.0625, "x <= 3", 3)
    inputs[2:] = -0.5
    limit = "the change of a >= -0.5"
    assert Margins(slider(), on_states=False).closest(states, inputs) == Approach(0, limit, 2)


@pytest.mark.parametrize(("state", "way"), [([2.5, 0.1], 1), ([-0.5, -0.1], -1)])
def test_a_limit_seeking_plant_pushes_towards_the_limit_and_hides_it(state, way):
    random = np.random.default_rng(0)
    plant = Adversary(UncertaintyModel(slider()), np.array(state), "limit-seeking", random)
    assert plant.measure() == pytest.approx([state[0] - 0.01 * way, state[1]])
    assert np.ravel(plant.advance(np.zeros(1))) == pytest.approx([-0.1 * way, 0.2 * way])


def test_starts_include_the_files_own_and_cover_states_without_limits():
    states = {"x": {}, "v": {}}
    model = UncertaintyModel(slider(states=states, constraints=None))
    assert np.array(starts.start_box(model)).tolist() == [[-3, -15], [3, 15]]
    tried = [[*_starts(model, index, np.random.default_rng(0), bool)] for index in (0, 12, 3)]
    assert tried[0][0].tolist() == [2, -10]
    assert 0 < np.abs(tried[1][0] - [2, -10]).max() <= 2.5
    assert all(each[-1].tolist() == [0, 0] for each in tried)


def test_a_start_without_a_plan_is_counted_and_is_no_failure():
    controller = shipped("cart", "simulation.initial_state={position: 1.9, velocity: 5}")
    figures = campaign(controller, 1, steps=5).figures()
    assert figures["redrawn_starts"] >= 1 and figures["failed_runs"] == figures["stops"] == 0


@pytest.fixture
def corners_only(monkeypatch):
    """Put the trial of corners in the place of the certificate, and of the search inside."""

    def corners(uncertainty):
        return uncertainty.place(np.array([*itertools.product([0.0, 1.0], repeat=5)]))

    def outcome_at_corners(claim):
        points = corners(claim.uncertainty)
        limits, bounds = claim.limits, outcome(claim)
        kept = limits.violations(claim.on_boxes(0, points, points)[0].max(axis=0)) <= 0
        places = limits.places[kept]
        bounds[places] = np.fmin(bounds[places], limits.bounds[kept])
        return bounds

    def worst_corner(instance, coefficients, index, hints, tolerance):
        points = corners(instance.situation.uncertainty)
        violations, sequences = search._climb(instance, coefficients, index, points, np.inf, 1)
        return float(violations[0]), sequences[0]

    outcome = Claim.outcome
    monkeypatch.setattr(Claim, "outcome", outcome_at_corners)
    monkeypatch.setattr(search, "worst_for", worst_corner)


def test_without_the_certificate_a_violation_is_caught_and_can_be_run_again(corners_only, tmp_path):
    controller = shipped("bump")
    result = campaign(controller, 12)
    assert result.figures()["violations"] > 0
    failed = result.failures[0]
    assert "level <= 1.3 fails by" in failed.failure

    paths = [save_case(failed.case, controller.problem, tmp_path, "bump") for _ in range(2)]
    case, source = load_case(paths[0])
    assert paths[0] != paths[1] and source == controller.problem.source
    assert first_failure(run_case(controller, case).run) == failed.failure
