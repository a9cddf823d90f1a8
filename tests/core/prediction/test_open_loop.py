import numpy as np
import pytest

from stampc_core.prediction.tube import BLOCK
from stampc_core.sets.polytope import Polytope
from support.interpreted import interpreted
from support.problems import scalar


@pytest.mark.parametrize(("delay", "rate"), [(0, None), (0, 0.1), (1, None), (3, 0.1)])
def test_the_inputs_act_in_the_order_given_whatever_the_model_remembers(delay, rate):
    problem = scalar(
        "0.9 * x + v * a - 2 * b",
        inputs={name: {"min": -1, "max": 1, "rate": rate} for name in "ab"},
        parameters={"v": {"min": 0.9, "max": 1.1, "rate": 0}},
        cost={"Q": [1], "R": [1, 1]},
        controller={"horizon": 12, "delay_steps": delay},
    )
    open_loop, sets = interpreted(problem).open_loop, [Polytope.box(*np.array([[0.9], [1.1]]))] * 12
    for steps in (1, 2, 5, BLOCK + 2):
        inputs, ends = np.random.default_rng(steps).random((steps, 2)), [np.ones(2)]
        for a, b in inputs:
            ends.append(0.9 * ends[-1] + np.array([0.9, 1.1]) * a - 2 * b)
        bounds = open_loop.bounds(np.ones(1), inputs, sets)[:, 0]
        assert bounds == pytest.approx(np.array(ends), abs=1e-7)
        assert (bounds * [-1, 1] >= np.array(ends) * [-1, 1]).all()
        last = open_loop.reachable(np.ones(1), inputs, sets, np.zeros(1))
        explained = last.constant + last.slopes @ np.column_stack([last.w_lower, last.w_upper])
        assert np.abs(explained - ends[-1]).max() <= np.abs(last.remainder).sum() < 1e-7
