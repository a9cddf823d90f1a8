import itertools

import casadi
import numpy as np
import pytest

from stampc_core.sets.quadratic import quadratic_range


def bounds(blocks, lead, rest, radius=None):
    """Return the (lo, hi) of each d'Ud, for d = lead @ t + rest @ s."""
    curvature = casadi.sparsify(casadi.DM(np.concatenate(blocks)))
    functions, entries = quadratic_range(curvature.sparsity(), lead.shape[1]), curvature.nonzeros()
    supports = np.abs(functions.directions(entries, lead).full().T @ rest).sum(axis=1)
    radius = np.full(len(lead), np.inf) if radius is None else radius
    ends = functions.bounds(entries, lead, np.abs(rest).sum(axis=1), supports, radius)
    return [end.full().ravel() for end in ends]


@pytest.mark.parametrize(("leading", "others"), [(0, 5), (1, 0), (1, 1), (2, 4), (3, 0)])
@pytest.mark.parametrize("size", [1, 2, 4])
def test_the_range_holds_every_sampled_value(size, leading, others):
    random, count = np.random.default_rng([size, leading, others]), leading + others
    grid = np.array([*itertools.product([-1, 0, 1], repeat=count)])
    shares = np.concatenate([grid, random.uniform(-1, 1, (200, count))])
    for _ in range(10):
        blocks = np.triu(
            random.normal(size=(3, size, size)) * (random.random((3, size, size)) < 0.7)
        )
        blocks[0, 0, -1] = 1
        generators = random.normal(size=(size, count)) * random.choice([0.01, 1], count)
        radius = np.abs(generators).sum(axis=1) * random.choice([0.5, 2], size)
        points = shares @ generators.T
        points = points[(np.abs(points) <= radius).all(axis=1)]
        values = np.einsum("pi,rij,pj->pr", points, blocks, points)
        lo, hi = bounds(blocks, *np.split(generators, [leading], axis=1), radius)
        assert (lo <= values).all() and (values <= hi).all()


@pytest.mark.parametrize("leading", [0, 1])
def test_a_square_is_not_taken_for_negative(leading):
    lo, hi = bounds([[[2.0]]], *np.split(np.array([[3.0]]), [leading], axis=1))
    assert (lo[0], hi[0]) == pytest.approx((0, 18), abs=1e-7)


def test_terms_that_cancel_on_the_set_cancel_in_the_bound():
    # d0 * (d1 - d2), where d1 and d2 move together. On the box it would reach 2.
    generators = np.array([[1.0, 0, 0], [0, 1, 0.01], [0, 1, 0]])
    for leading in (0, 2):
        lo, hi = bounds([[[0, 1, -1], [0, 0, 0], [0, 0, 0]]], *np.split(generators, [leading], 1))
        assert (lo[0], hi[0]) == pytest.approx((-0.01, 0.01), abs=1e-8)


def test_an_undefined_curvature_has_no_range():
    lo, hi = bounds([[[1, np.nan], [0, 1]]], np.ones((2, 1)), np.eye(2), np.ones(2))
    assert np.isnan([lo, hi]).all()
