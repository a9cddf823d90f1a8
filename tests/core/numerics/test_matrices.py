import numpy as np
import pytest

from stampc_core.numerics.matrices import riccati, riccati_by_doubling


@pytest.mark.parametrize("seed", range(10))
def test_doubling_finds_scipys_cost_to_go_in_any_units(seed):
    random = np.random.default_rng(seed)
    states, width = 1 + seed % 5, 2 + seed % 5 + seed % 2
    sizes, factor = 10.0 ** random.uniform(-3, 3, width), random.normal(size=(width, width))
    slope = random.normal(size=(states, width)) * sizes[:states, None] / sizes
    weight = (factor.T @ factor + 0.1 * np.eye(width)) / np.outer(sizes, sizes)
    found = riccati_by_doubling(slope, weight, sizes)
    np.testing.assert_allclose(found, riccati(slope, weight, sizes), rtol=1e-6)


def test_doubling_gives_nan_for_a_mode_that_no_input_holds():
    with np.errstate(all="ignore"):
        assert np.isnan(riccati_by_doubling(np.array([[1.0, 0]]), np.eye(2), np.ones(2))).all()
