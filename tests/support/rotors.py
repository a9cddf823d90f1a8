"""Plants that turn, written in SciPy, with a sensor that wraps."""

import math
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from support.loops import shipped

TURNTABLE = str(Path(__file__).with_name("faults") / "turntable.yaml")


def turntable(*overrides):
    """A controller for the turntable, whose yaw is an angle."""
    return shipped(TURNTABLE, "states.yaw.angle=true", *overrides)


def wrapped(angle, lowest=-math.pi):
    return (angle - lowest) % math.tau + lowest


class Rotor:
    """A rotor under a torque and friction. `load(angle)` is a further torque."""

    def __init__(self, angle, speed=0.0, load=lambda angle: 0.1, lowest=-math.pi, parameters=()):
        self.state = np.array([angle, speed], dtype=float)
        self._load, self._lowest, self._parameters = load, lowest, np.array(parameters)

    def measure(self):
        return np.array([wrapped(self.state[0], self._lowest), self.state[1]])

    def advance(self, torque):
        def motion(_, x):
            return [x[1], torque[0] + self._load(x[0]) - 0.5 * x[1]]

        self.state = solve_ivp(motion, (0, 0.1), self.state, rtol=1e-10, atol=1e-12).y[:, -1]
        return self._parameters, np.full(1, np.nan)
