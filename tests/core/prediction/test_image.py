import casadi
import numpy as np
import pytest

from stampc_core.prediction.image import BoxedZonotope, Image
from stampc_core.prediction.matched import Matching
from stampc_core.sets.enclosure import quadratic_enclosure


@pytest.mark.parametrize("leading", [0, 1, 3])
def test_each_point_maps_by_its_own_generators_though_the_box_is_off_centre(leading):
    z, random = casadi.SX.sym("z", 2), np.random.default_rng(leading)
    function = casadi.Function("f", [z], [casadi.vertcat(z[0] * (z[1] - z[0]), casadi.sin(z[1]))])
    image = Image(quadratic_enclosure(function), leading)
    for _ in range(10):
        centre, t = random.normal(size=2), random.uniform(-2, 2, (300, 3)).clip(-1, 1)
        generators = 0.3 + 0.02 * random.normal(size=(3, 2))
        lo, hi = centre + np.outer([-1, 1], generators.sum(axis=0)) * random.uniform(
            0.3, 1.5, (2, 2)
        )
        middle, mapped, error, least, most = image.of(
            BoxedZonotope(centre, generators.T, lo, hi), np.empty(0)
        )
        points = centre + t @ generators
        inside = ((lo <= points) & (points <= hi)).all(axis=1)
        true = function(points[inside].T).full().T
        assert (least <= true).all() and (true <= most).all()
        assert (np.abs(true - middle - t[inside] @ mapped.T) <= error).all()


def image_of_unit_box(function, generators, **options):
    sides = np.abs(generators).sum(axis=0)
    domain = BoxedZonotope(0 * sides, generators.T, -sides, sides)
    result = Image(quadratic_enclosure(function), **options).of(domain, np.empty(0))
    return result.centre, np.vstack([result.generators.T, np.diag(result.error)])


def test_a_matched_remainder_is_held_and_is_thin_across_its_direction():
    z, random = casadi.SX.sym("z", 2), np.random.default_rng(0)
    rows = casadi.vertcat(z[0] * z[1] + z[1] ** 2, 2 * z[0] * z[1] + 2.01 * z[1] ** 2)
    function = casadi.Function("f", [z], [rows])
    matching = Matching(np.array([[1.0], [2]]), np.array([[0.2, 0.4]]))
    centre, generators = image_of_unit_box(function, np.eye(2), matching=matching)
    true = function(random.uniform(-2, 2, (2, 500)).clip(-1, 1)).full().T - centre
    for direction in [[2, -1], *random.normal(size=(50, 2))]:
        assert np.abs(true @ direction).max() <= np.abs(generators @ direction).sum()
    assert np.abs(generators @ [2, -1]).sum() < 0.01
    assert np.abs(image_of_unit_box(function, np.eye(2))[1] @ [2, -1]).sum() > 5


def test_a_disturbance_times_a_small_difference_is_small():
    z = casadi.SX.sym("z", 3)
    function = casadi.Function("f", [z], [(z[0] - z[1]) * z[2]])
    generators = np.array([[1, 1, 0], [0.01, 0, 0], [0, 0, 1]])
    _, mapped = image_of_unit_box(function, generators, independent=1)
    assert np.abs(mapped).sum() == pytest.approx(0.01, rel=1e-6)
