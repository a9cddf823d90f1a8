"""The solver's C is generated from its NumPy, which runs where there is no compiler."""

import numpy as np
import pytest

from stampc_core.numerics import translation
from support.loops import shipped, simulate


@pytest.mark.parametrize("name", ["cart", "quadrotor", "pendulum", "figure_eight", "rover", "lane"])
def test_numpy_and_its_c_make_the_same_run(name, monkeypatch):
    compiled = simulate(shipped(name, "simulation.steps=12"))
    assert not any(entry.run is entry.function for entry in translation.entries)
    for entry in translation.entries:
        monkeypatch.setattr(entry, "run", entry.function)
    interpreted = simulate(shipped(name, "simulation.steps=12"))
    assert interpreted.triggers.certified.all()
    np.testing.assert_array_equal(interpreted.triggers.step, compiled.triggers.step)
    np.testing.assert_allclose(interpreted.inputs, compiled.inputs, rtol=1e-3, atol=1e-3)
    for ours, theirs in zip(interpreted.triggers, compiled.triggers, strict=True):
        np.testing.assert_allclose(ours.tube, theirs.tube, rtol=1e-3, atol=1e-3)
