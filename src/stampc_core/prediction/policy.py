"""The form of a plan's inputs: `u = steady + c + a * (K e) + b * e'e`, with `e = x - target`.

Each stage has its own (c, a, b) for each input. A stage with a = b = 0 is a plain number, which
the actuator can play without a measurement. A law of two terms has no b.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array
from stampc_core.problem.problem import Setpoint

OFFSET, GAIN, CURVE = range(3)
"""The rows of one stage's coefficients: c, a and b."""


@dataclass(frozen=True, eq=False)
class Reference:
    """What the coefficients refer to: the setpoint, and the terminal law's gain K."""

    setpoint: Setpoint
    gain: Array

    def packed(self) -> Array:
        """Return the numbers in the order that `law_function` takes them."""
        return np.concatenate([self.setpoint.state, self.setpoint.input, self.gain.T.ravel()])

    def input(self, coefficients: Array, state: Array) -> Array:
        """Return one stage's input, from its coefficients (terms, inputs)."""
        error = state - self.setpoint.state
        features = 1, self.gain @ error, error @ error
        return sum(
            (k * f for k, f in zip(coefficients, features, strict=False)), self.setpoint.input
        )


def policy_function(states: int, inputs: int, terms: int) -> casadi.Function:
    """Return `(state, coefficients, frame) -> input` for one stage."""
    state, coefficients = SX.sym("x", states), SX.sym("coefficients", terms * inputs)
    target, steady = SX.sym("target", states), SX.sym("steady", inputs)
    gain = SX.sym("K", inputs, states)
    error = state - target
    features = 1, gain @ error, casadi.sumsqr(error)
    factors = casadi.vertsplit(coefficients, inputs)
    policy = sum((k * f for k, f in zip(factors, features, strict=False)), steady)
    reference = casadi.vertcat(target, steady, casadi.vec(gain))
    return casadi.Function("law", [state, coefficients, reference], [policy])
