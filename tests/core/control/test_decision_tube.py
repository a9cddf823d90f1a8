"""A decision's tube holds the truth and little else, and every sample is checked against it."""

import itertools

import numpy as np
import pytest

from stampc_core import Budget, Controller, Status
from stampc_core.prediction.open_loop import OpenLoop
from stampc_core.simulation.stress import Trial, run_campaign
from support import plants
from support.loops import shipped, simulate
from support.problems import SPLIT_PROOF, scalar

NOTHING = Budget(checkpoints=0)
# Each state's widest tube in a shipped run, with about a tenth to spare.
WIDEST = {
    "bump": [2.2, 1.9],
    "cart": [0.44, 0.39],
    "hoist": [0.034, 0.52],
    "lane": [0.044, 0.19],
    "pendulum": [0.028, 0.51],
    "quadrotor": [0.062, 0.11, 1e-6, 0.26, 0.49, 1e-6],
}
PUSHES = np.linspace(-1.5, 1.5, 2001)[:, None]


@pytest.mark.parametrize(
    ("overrides", "noise"),
    [
        ((), 0),
        (("terminal=null", "controller.delay_steps=2"), 0),
        (("terminal=null", "states.position.noise=0.005"), 0.005),
    ],
    ids=["as shipped", "delay", "noise"],
)
def test_the_carts_tube_is_hardly_wider_than_what_can_happen(overrides, noise):
    decision = shipped("cart", *overrides).step([0.5, 0.5])
    played = np.concatenate([decision.committed, decision.inputs])
    signs = np.array([*itertools.product([-1.0, 1.0], repeat=2 * len(played) + 1)])
    x, friction = 0.5 + signs[:, -1:] * [noise, 0], 0.15 * signs[:, :1]
    rate = 0.008 if overrides else 0.3  # the paper's plans allow for any friction at every step
    for step, u in enumerate(played):
        friction = (friction + rate * signs[:, [2 * step]]).clip(-0.15, 0.15)
        x = plants.cart(x, u, friction, 0.1 * signs[:, [2 * step + 1]])
        lower, upper = decision.tube[step + 1].T
        assert (lower <= x).all() and (x <= upper).all()
        assert (upper - lower <= 1.3 * np.ptp(x, axis=0) + 1e-8).all()


@pytest.mark.parametrize("name", WIDEST)
def test_a_shipped_runs_tubes_are_narrow_and_within_the_limits(name):
    run = simulate(shipped(name))
    limits = np.array([(state.min, state.max) for state in run.problem.states])
    for decision in run.triggers:
        assert (decision.tube[1:, :, 0] >= limits[:, 0]).all()
        assert (decision.tube[1:, :, 1] <= limits[:, 1]).all()
        assert (np.diff(decision.tube)[..., 0] >= 0).all()
        assert (np.diff(decision.tube)[..., 0] <= WIDEST[name]).all()


class TestWhereOnlySplittingProvesAPlan:
    def test_every_tube_is_narrow_through_the_plan_its_fallback_and_the_terminal_law(self):
        controller, x, sources = shipped(SPLIT_PROOF), np.array([2.8]), []
        for trigger in range(6):
            decision = controller.step(x, budget=NOTHING if trigger else None)
            assert decision.certified, decision.message
            following = plants.split_proof(x, decision.inputs[0], None, PUSHES)
            lower, upper = decision.tube[1, 0]
            assert lower <= following.min() and following.max() <= upper
            assert upper - lower <= 1.3 * np.ptp(following)
            x, sources = following.max(axis=0), [*sources, decision.message[:16]]
        assert sources == ["", "stage 1 of the p", "stage 2 of the p", *["the terminal law"] * 3]

    def test_failing_solves_stop_no_run(self):
        trials = [Trial(0, index, 10, 0.5) for index in range(20)]
        figures = run_campaign(shipped(SPLIT_PROOF), trials).figures()
        assert figures["failed_runs"] == figures["uncertified"] == 0 and figures["fallbacks"] > 50

    @pytest.mark.parametrize("applied", [None, [[-0.5]]], ids=["as sent", "another input"])
    @pytest.mark.parametrize("miss", [-4.3, 0.1])
    def test_a_sample_that_cannot_be_is_a_violation(self, applied, miss):
        controller = shipped(SPLIT_PROOF)
        sent = controller.step([2.8]).inputs
        decision = controller.step(2.8 + np.array(applied or sent)[0] + miss, applied)
        assert decision.status is Status.STOPPED and "outside its enclosure" in decision.message


class TestASampleThatCannotBeChecked:
    def test_says_so_where_the_enclosure_is_undefined(self):
        controller = Controller(scalar("0.5 * x + u + 0.01 * sqrt(u + 2)"))
        controller.step([0.5])
        decision = controller.step([0.2], applied=[[-3]])
        assert decision.certified and "not checked" in decision.message
        assert "undefined" in decision.message

    @pytest.mark.parametrize(
        ("applied", "words"), [([[np.nan]], "is not known"), ([[0]] * 7, "after 7 steps")]
    )
    def test_says_why(self, applied, words):
        controller = shipped("cart")
        controller.step([0, 0])
        decision = controller.step([1, 1], applied)
        assert decision.status is Status.OPTIMAL
        assert "not checked against the model" in decision.message and words in decision.message


@pytest.mark.parametrize(
    ("on_violation", "status", "interval"),
    [("stop", Status.STOPPED, 0), ("steer", Status.VIOLATION, 1)],
)
def test_a_tube_that_contradicts_its_proof_is_not_certified(
    monkeypatch, on_violation, status, interval
):
    # This plan's tube comes from two enclosures, since only splitting proves it.
    controller = shipped(SPLIT_PROOF, f"controller.on_violation={on_violation}")
    bounds = OpenLoop.bounds
    monkeypatch.setattr(OpenLoop, "bounds", lambda *arguments: bounds(*arguments) + 3)
    decision = controller.step([2.8])
    assert (decision.status, decision.certified, decision.interval) == (status, False, interval)
    assert "the tube contradicts its proof" in decision.message and not len(decision.tube)


def test_a_fallback_whose_tube_contradicts_its_proof_stops_the_controller(monkeypatch):
    controller, state = shipped("cart", "terminal=null"), np.array([0.5, 0.5])
    for force in controller.step(state).inputs:
        state = plants.cart(state, force, np.zeros(1), np.zeros(1))
    bounds = OpenLoop.bounds

    def wrong_ahead(self, sample, *rest):
        is_ahead = np.allclose(self.around(sample).centre, state)
        return bounds(self, sample, *rest) + 3 * is_ahead

    monkeypatch.setattr(OpenLoop, "bounds", wrong_ahead)
    decision = controller.step(state, budget=NOTHING)
    assert (decision.status, decision.certified, decision.interval) == (Status.STOPPED, False, 0)
    assert "the tube contradicts its proof" in decision.message and not len(decision.tube)
