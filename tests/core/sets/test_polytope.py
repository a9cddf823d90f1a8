import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.zonotope import zonotopes_of


def seeded(test):
    cases = given(seed=st.integers(0, 2**32), size=st.sampled_from([1, 2, 3, 4, 7]))
    return settings(max_examples=40, deadline=None, derandomize=True)(cases(test))


def polytope_and_points(seed, size):
    """A polytope about a random point, on very different scales, and points that lie in it."""
    random = np.random.default_rng(seed)
    scale = 10.0 ** random.integers(-4, 3, size)
    centre, normals = random.normal(size=size) * scale, random.normal(size=(size + 4, size)) / scale
    offsets = normals @ centre + random.uniform(0.3, 2, len(normals))
    polytope = Polytope(centre - scale, centre + scale, normals, offsets)
    points = centre + scale * random.uniform(-1, 1, (3000, size)) * random.random((3000, 1))
    return random, polytope, points[(points @ normals.T <= offsets).all(axis=1)], scale


def inside(zonotope, point):
    generators = zonotope.generators
    return linprog(
        np.zeros(generators.shape[1]), A_eq=generators, b_eq=point - zonotope.centre, bounds=(-1, 1)
    ).success


@seeded
def test_support_values_are_upper_bounds_and_tight(seed, size):
    random, polytope, points, scale = polytope_and_points(seed, size)
    directions = random.normal(size=(4, size)) / scale
    support, extremes = polytope.support(directions), polytope.extreme(directions)
    assert (points @ directions.T <= support).all()
    assert all(polytope.contains(point, 1e-6) for point in extremes)
    box = np.stack([polytope.lower, polytope.upper], axis=1) / scale[:, None]
    for direction, bound, extreme in zip(directions, support, extremes, strict=True):
        best = -linprog(
            -direction * scale, polytope.normals * scale, polytope.offsets, bounds=box
        ).fun
        assert best - 1e-7 <= bound <= best + 1e-3 and direction @ extreme >= best - 1e-3


@seeded
def test_dropping_faces_never_loses_a_point(seed, size):
    _, polytope, points, _ = polytope_and_points(seed, size)
    doubled = polytope & polytope
    for smaller in (doubled.simplified(), doubled.pruned(2)):
        assert all(smaller.contains(point) for point in points[:200])
    assert len(doubled.simplified().offsets) <= len(polytope.offsets)
    assert len(doubled.pruned(2).offsets) <= 2


@seeded
def test_a_moved_set_holds_every_point_plus_every_step(seed, size):
    random, polytope, points, scale = polytope_and_points(seed, size)
    rates = scale * random.choice([0, 0.1, np.inf], size)
    moved = polytope.moved(Polytope.box(-rates, rates))
    steps = np.minimum(rates, 100 * scale) * random.choice([-1, 1], (len(points), size))
    assert all(moved.contains(point) for point in (points + steps)[:200])


@seeded
def test_the_diameter_spans_any_two_points(seed, size):
    _, polytope, points, _ = polytope_and_points(seed, size)
    widest = np.linalg.norm(points[:200, None] - points[:200], axis=2).max()
    assert widest <= polytope.diameter() <= np.linalg.norm(polytope.upper - polytope.lower) + 1e-9


@seeded
def test_the_image_of_each_zonotope_holds_the_images_of_the_points(seed, size):
    random, polytope, points, scale = polytope_and_points(seed, size)
    about, value, error = points[0], random.normal(size=size), 0.01 * random.random(size)
    slope = random.normal(size=(size, size)) / scale
    images = value + (points - about) @ slope.T + error * random.choice([-1, 1], points.shape)
    for zonotope in zonotopes_of(polytope):
        image = zonotope.image(about, value, slope, error).polytope()
        assert all(image.contains(point) for point in images[:50])


@seeded
def test_a_region_places_and_keeps_only_its_own_sequences(seed, size):
    random, polytope, points, _ = polytope_and_points(seed, size)
    region = Uncertainty([polytope] * 2, Polytope.box(np.zeros(1), np.ones(1)))
    for sequence in region.place(random.random((10, 2 * size + 2))):
        assert polytope.contains(sequence[:size], 1e-6)
        assert polytope.contains(sequence[size + 1 : -1], 1e-6)
    own = np.tile(np.pad(points, ((0, 0), (0, 1))), 2)
    assert region.may_meet(own, own).all()


def test_a_hexagon_is_exactly_the_intersection_of_its_zonotopes():
    angles = np.pi / 3 * np.arange(6) + 0.2
    normals = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    hexagon = Polytope(np.full(2, -2.0), np.full(2, 2.0), normals, np.ones(6)).simplified()
    zonotopes = zonotopes_of(hexagon)
    for corner in np.stack([np.cos(angles + np.pi / 6), np.sin(angles + np.pi / 6)], axis=1):
        assert all(inside(zonotope, corner * 2 / 3**0.5 * 0.9999) for zonotope in zonotopes)
    for normal in normals:
        assert not all(inside(zonotope, 1.001 * normal) for zonotope in zonotopes)
    assert hexagon.diameter() == pytest.approx(4 / 3**0.5)


@pytest.mark.parametrize(("gap", "empty"), [(1e-4, True), (0, False), (-1e-9, False)])
def test_only_a_set_with_no_point_is_called_empty(gap, empty):
    normals = np.array([[1.0, 1.0], [-1.0, -1.0]])
    sliver = Polytope(np.zeros(2), np.ones(2), normals, np.array([0.7, -0.7 - gap])).simplified()
    assert sliver.is_empty == empty
    assert empty or sliver.contains(np.array([0.2, 0.5]), 1e-12)
