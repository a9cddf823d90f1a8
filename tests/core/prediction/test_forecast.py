import numpy as np
import pytest

from stampc_core.prediction.forecast import Forecast
from stampc_core.sets.polytope import Polytope

RATES = np.array([0, 1e-3, 0.05, 5])
LOWER, UPPER = np.tile([-1.0, 0, -1, -1, 2], (12, 1)), np.tile([1.0, 1, 1, 1, 3], (12, 1))
WHOLE = Forecast(LOWER, UPPER, Polytope.box(LOWER[0, :4], UPPER[0, :4]), np.outer(range(12), RATES))


@pytest.mark.parametrize("seed", range(3))
def test_every_drift_from_a_cell_is_a_point_of_the_zonotopes(seed):
    random = np.random.default_rng(seed)
    lower, upper = np.sort(random.uniform(LOWER[0, :4], UPPER[0, :4], (2, 4)), axis=0)
    w = WHOLE.within(lower, upper).zonotopes
    for start, sign in ((lower, -1), (lower, 1), (upper, -1), (upper, 1)):
        drifted = (start + sign * WHOLE.drift).clip(LOWER[:, :4], UPPER[:, :4])
        true = np.column_stack([drifted, np.full(12, 2.5 + 0.5 * sign)])
        t = (start - w.centre[0, :4]) / w.shared[0]
        assert (np.abs(t) <= 1).all() and (w.lower <= true).all() and (true <= w.upper).all()
        assert (np.abs(true - w.centre - np.pad(w.shared * t, [(0, 0), (0, 1)])) <= w.own).all()


def test_only_parameters_that_drift_little_share_a_generator():
    w = WHOLE.zonotopes
    assert w.shared[-1] == pytest.approx([1, 0.5, 0, 0])
    assert w.own[-1] == pytest.approx([0, 0.011, 1, 1, 0.5], abs=1e-9)
