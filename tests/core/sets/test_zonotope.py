from fractions import Fraction

import numpy as np
import pytest

from stampc_core.sets.zonotope import reduced


def supports(directions, generators):
    return np.abs(directions @ generators).sum(axis=1)


def exact_supports(directions, generators):
    """Work in whole numbers, which every float here becomes when it is scaled up."""
    whole = np.frompyfunc(lambda value: int(Fraction(value) * 2**1074), 1, 1)
    return supports(whole(directions), whole(generators))


def zonotope(random, size, count, thinness):
    """Return generators, and directions that are spread evenly over the set's faces."""
    turn = np.linalg.qr(random.normal(size=(size, size)))[0]
    widths = np.geomspace(1, thinness, size)
    generators = (turn * widths) @ (random.normal(size=(size, count)) * random.random(count) ** 3)
    return generators, np.concatenate([turn.T, random.normal(size=(8, size)) @ (turn / widths).T])


@pytest.mark.parametrize("thinness", [1, 1e-4, 1e-9, 1e-18])
@pytest.mark.parametrize("units", [0, 40])
@pytest.mark.parametrize(("size", "count", "kept"), [(1, 6, 2), (2, 3, 0), (3, 20, 4), (5, 7, 6)])
def test_a_reduced_zonotope_holds_the_one_that_was_given(size, count, kept, units, thinness):
    random = np.random.default_rng([size, units])
    generators, directions = zonotope(random, size, count, thinness)
    scales = 10.0 ** random.integers(-units, units + 1, size)
    generators = generators * scales[:, None]
    result = reduced(generators, kept)
    assert result.shape == (size, kept + 2 * size)
    # The set is most likely to stick out through the faces of the box that replaces it.
    faces = np.linalg.pinv(result[:, kept : kept + size] / scales[:, None])
    directions = np.concatenate([directions, faces, np.eye(size)]) / scales
    assert (exact_supports(directions, generators) <= exact_supports(directions, result)).all()


@pytest.mark.parametrize(
    "generators",
    [
        np.zeros((2, 5)),
        np.outer([1, 0], range(5)),
        np.outer([1, 3], [0.1] * 5),
        np.eye(2, 5) * 1e-300,
    ],
    ids=["a point", "along an axis", "a line", "tiny"],
)
def test_a_flat_zonotope_is_held_too_and_stays_flat(generators):
    directions, result = np.array([[1.0, 0], [0, 1], [3, -1], [1, 1]]), reduced(generators, 1)
    assert (exact_supports(directions, generators) <= exact_supports(directions, result)).all()
    assert supports(directions, result) == pytest.approx(supports(directions, generators), abs=1e-8)


@pytest.mark.parametrize("thinness", [1, 1e-4])
def test_a_thin_zonotope_stays_thin_in_any_units(thinness):
    generators, directions = zonotope(np.random.default_rng(0), 3, 60, thinness)
    widths, units = supports(directions, reduced(generators, 20)), np.array([[1e-6], [1], [1e6]])
    assert (widths <= 1.3 * supports(directions, generators)).all()
    assert supports(directions, reduced(units * generators, 20) / units) == pytest.approx(
        widths, 1e-4
    )


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_undefined_zonotope_stays_undefined(value):
    generators = np.ones((2, 9))
    generators[1, 7] = value
    assert np.isnan(reduced(generators, 3)).all()
