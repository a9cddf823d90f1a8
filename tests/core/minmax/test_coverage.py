"""The solver finds a certified plan wherever one is to be had."""

import numpy as np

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
