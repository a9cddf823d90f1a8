import itertools

import numpy as np
import pytest

from stampc_core.verification.box_bound import _terminal_bounds


@pytest.mark.parametrize("size", [1, 2, 4])
def test_the_terminal_bound_covers_every_vertex_of_a_zonotope(size):
    signs, random = np.array([*itertools.product([-1, 1], repeat=8)]), np.random.default_rng(size)
    for _ in range(100):
        offset = random.normal(size=size) * random.choice([0, 0.1, 30])
        generators = random.normal(size=(size, 8)) * random.choice([0, 0.01, 1], size=8)
        factor = np.triu(random.normal(size=(size, size)))
        largest, base, linear = _terminal_bounds(offset, generators, factor)[:3]
        values = (((offset + signs @ generators.T) @ factor.T) ** 2).sum(axis=1)
        assert values.max() <= largest <= 1.6 * values.max() + 1e-9
        assert (values <= base + signs @ linear).all()
