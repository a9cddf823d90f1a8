import math

import pytest

from stampc_core.errors import ProblemError
from stampc_core.simulation.plant import SimulatedPlant
from support.scripted import cart


def test_the_plant_follows_the_equations_and_the_signals_of_the_file():
    plant = SimulatedPlant(cart())
    position = velocity = 1.0
    for k in range(10):
        friction, push = 0.1 * math.sin(k / (4 * math.pi)), 0.1 * math.sin(k / math.pi)
        pull = 0.33 * math.exp(-position) * position + (1.1 + friction) * velocity
        position, velocity = position + 0.4 * velocity, velocity + 0.4 * (-0.5 + push - pull)
        parameters, disturbances = plant.advance([-0.5])
        assert [*parameters, *disturbances] == pytest.approx([friction, push])
        assert plant.state == pytest.approx([position, velocity])


def test_a_file_with_no_simulation_cannot_be_simulated():
    with pytest.raises(ProblemError, match="simulation"):
        SimulatedPlant(cart("simulation=null"))
