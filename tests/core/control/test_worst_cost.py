import itertools

import numpy as np

from stampc_core.tightening.worst_cost import LinearCost


def cost_at(cost, vertex):
    state, total = cost.first @ vertex[:2], 0.0
    signals = vertex[2:].reshape(len(cost.steps), -1)
    for step, weight, pull, own in zip(cost.steps, cost.weights, cost.pulls, signals, strict=True):
        z = np.append(state, own)
        state, total = step @ z, total + z @ weight @ z + 2 * pull @ z
    return total + state @ cost.last_weight @ state + 2 * cost.last_pull @ state


def test_the_search_ends_on_a_vertex_and_mostly_on_the_worst():
    shares, vertices = [], np.array([*itertools.product([-1.0, 1], repeat=6)])
    for random in map(np.random.default_rng, range(30)):
        factors = random.normal(size=(4, 3, 3))
        cost = LinearCost(
            random.normal(size=(2, 2)),
            0.6 * random.normal(size=(4, 2, 3)),
            factors @ factors.transpose(0, 2, 1),
            random.normal(size=(4, 3)),
            np.eye(2),
            random.normal(size=2),
        )
        costs, found = np.array([cost_at(cost, each) for each in vertices]), cost.largest()
        assert np.isclose(costs, found).any()
        shares.append(found / costs.max())
    assert np.median(shares) > 0.999 and min(shares) > 0.7
