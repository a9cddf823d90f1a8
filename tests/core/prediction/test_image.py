import casadi
import numpy as np
import pytest

from stampc_core.prediction.image import BoxedZonotope, Image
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
        result = image(
            BoxedZonotope(*(casadi.MX(casadi.DM(a)) for a in (centre, generators, lo, hi)))
        )
        middle, mapped, least, most = (casadi.evalf(part).full() for part in vars(result).values())
        points = centre + t @ generators
        inside = ((lo <= points) & (points <= hi)).all(axis=1)
        true = function(points[inside].T).full()
        assert (least <= true).all() and (true <= most).all()
        assert (np.abs((true - middle).T - t[inside] @ mapped[:3]) <= mapped[3:].diagonal()).all()
