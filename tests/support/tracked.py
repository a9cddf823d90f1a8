"""The slider with a reference of its own and a wall that can be moved."""

import functools
from pathlib import Path

from stampc_core.problem import load_problem

SLIDER = Path(__file__).with_name("slider.yaml")
OVERRIDES = (
    "reference={position: 0.5 * sin(t)}",
    "online={wall: 1.9}",
    "constraints={wall: position <= wall}",
    "simulation.steps=1000",
)


@functools.cache
def tracked_slider():
    return load_problem(SLIDER, OVERRIDES)
