import itertools

import casadi
import numpy as np
import pytest

from stampc_core import Budget
from stampc_core.budget import Deadline
from stampc_core.minmax.certificate import Certificate
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.box_bound import _terminal_bounds
from support import corners
from support.loops import shipped, simulate


def test_a_worst_case_inside_the_ranges_is_kept_within_the_limit():
    run = simulate(shipped("bump"))
    assert run.triggers.certified.all() and not run.breaches
    assert 1.25 < run.states[:, 1].max() <= 1.3  # the limit binds, and is not kept by far too much


def test_nearly_every_feasible_cart_state_gets_a_certified_plan():
    grid = np.linspace(-1.95, 1.95, 7), np.linspace(-4.5, 4.5, 9)
    certified, missed = corners.coverage(shipped("cart"), *grid)
    assert certified >= 30 and len(missed) <= 0.05 * (certified + len(missed))


def test_the_corner_judge_tells_feasible_from_infeasible():
    assert corners.is_feasible((0, 4)) and not corners.is_feasible((1.7, 1))


@pytest.mark.parametrize("state", [(0, 4), (1.3, 1.5), (-1.5, -1), (1.9, -5), (-1.9, 5.5)])
def test_a_certified_plan_keeps_every_limit_on_every_sequence_tried(state):
    controller = shipped("cart")
    assert controller.step(state).certified
    policy = controller._fallback._backups[-1].plan.policy[:, :, 0]
    inside = np.random.default_rng(0).uniform(-1, 1, (4000, 6, 2)) * [0.15, 0.1]
    assert corners.excesses(state, policy, np.concatenate([corners.SEQUENCES, inside])).max() <= 0


def test_splitting_proves_just_what_is_true():
    """Move a limit about the true worst case of a fixed law, where the plain bound is too wide."""
    controller, state = shipped("cart"), (-1.0, -1.5)
    controller.step(state)
    workspace = controller._planner._workspace
    policy = np.array([[4.0, 0, 0], [2.0, 0, 0]] + [[0.0, 1, 0]] * 4)
    workspace.stages[:, :, 0] = policy
    friction, push = (Polytope.box(np.array([-end]), np.array([end])) for end in (0.15, 0.1))
    uncertainty, certificate, limits = (
        Uncertainty([friction] * 6, push),
        Certificate(workspace),
        workspace.goal.limits,
    )
    truth = 3.8 * (corners.excesses(state, policy, corners.SEQUENCES)[-1].max() + 1) ** 2
    before = limits.bounds[-1], limits.offsets[-1]
    try:
        for share, provable in ((1.002, True), (0.9999, False)):
            limits.bounds[-1], limits.offsets[-1] = share * truth, share * truth / 3.8
            assert certificate.violations(uncertainty)[0][-1] > 0
            unverified, _ = certificate.refine(
                limits.terminal, uncertainty, 20_000, Deadline(Budget())
            )
            assert (unverified is None) == provable
    finally:
        limits.bounds[-1], limits.offsets[-1] = before


@pytest.mark.parametrize("size", [1, 2, 4])
def test_the_terminal_bound_covers_every_vertex_of_a_zonotope(size):
    symbols = [casadi.MX.sym("m", size, columns) for columns in (1, 8, size)]
    bounds = casadi.Function("bounds", symbols, _terminal_bounds(*symbols)[:3])
    signs, random = np.array([*itertools.product([-1, 1], repeat=8)]), np.random.default_rng(size)
    for _ in range(100):
        offset = random.normal(size=size) * random.choice([0, 0.1, 30])
        generators = random.normal(size=(size, 8)) * random.choice([0, 0.01, 1], size=8)
        factor = np.triu(random.normal(size=(size, size)))
        largest, base, linear = (out.full().ravel() for out in bounds(offset, generators, factor))
        values = (((offset + signs @ generators.T) @ factor.T) ** 2).sum(axis=1)
        assert values.max() <= largest[0] <= 1.6 * values.max() + 1e-9
        assert (values <= base + signs @ linear).all()
