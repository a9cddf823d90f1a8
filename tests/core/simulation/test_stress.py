import itertools

import numpy as np
import pytest

from stampc_core.minmax import search
from stampc_core.simulation.stress import Trial, load_case, run_campaign, run_case, save_case
from stampc_core.simulation.stress.adversary import STRATEGIES, Adversary, UncertaintyModel
from stampc_core.simulation.stress.trial import first_failure
from stampc_core.verification.splitting import Claim
from support.loops import shipped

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

    def stay_at_corners(instance, coefficients, index, starts, tolerance, best):
        points = corners(instance.situation.uncertainty)
        return climb(instance, coefficients, index, points, np.inf, 1)

    climb, outcome = search.climb, Claim.outcome
    monkeypatch.setattr(Claim, "outcome", outcome_at_corners)
    monkeypatch.setattr(search, "climb", stay_at_corners)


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
