"""The inputs of a plan over its horizon.

At each stage, `u = steady + c + a * (K e) + b * e'e`, where `e = x - target`. The stage has its own
(c, a, b) for each input. A policy of two terms has no b.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array, frozen
from stampc_core.problem.problem import Setpoint

OFFSET, GAIN, CURVE = range(3)
"""The rows of one stage's coefficients: c, a and b."""


@dataclass(frozen=True, eq=False)
class Reference:
    """The target with its steady input, and the gain K, to which the coefficients refer."""

    setpoint: Setpoint
    gain: Array

    @cached_property
    def packed(self) -> Array:
        """The numbers in the order that `policy_function` takes them."""
        return frozen(
            np.concatenate([self.setpoint.state, self.setpoint.input, self.gain.T.ravel()])
        )


@dataclass(frozen=True, eq=False)
class Policy:
    """Open-loop inputs for the first stages, and state feedback for the rest.

    Attributes:
        coefficients: (stages, terms, inputs). The policy keeps a read-only copy, in which a and b
            of the open-loop stages are zero whatever was given for them.
        open_loop: The number of stages that an actuator plays without a sample.
    """

    reference: Reference
    coefficients: Array
    open_loop: int

    def __post_init__(self) -> None:
        coefficients = np.array(self.coefficients, dtype=np.float64)
        coefficients[: self.open_loop, GAIN:] = 0
        coefficients.setflags(write=False)
        object.__setattr__(self, "coefficients", coefficients)

    @property
    def stages(self) -> int:
        """The number of stages."""
        return len(self.coefficients)

    def inputs(self, stage: int, state: Array) -> Array:
        """Return the inputs that are known once the state at a stage is, (steps, inputs).

        These are the remaining open-loop inputs, or else the one input that feedback gives.
        """
        setpoint = self.reference.setpoint
        if stage < self.open_loop:
            return setpoint.input + self.coefficients[stage : self.open_loop, OFFSET]
        error = state - setpoint.state
        features = 1, self.reference.gain @ error, error @ error
        terms = (k * f for k, f in zip(self.coefficients[stage], features, strict=False))
        return np.asarray(sum(terms, setpoint.input))[None]


def policy_function(states: int, inputs: int, terms: int) -> casadi.Function:
    """Return `(state, coefficients, reference) -> input` for one stage."""
    state, coefficients = SX.sym("x", states), SX.sym("coefficients", terms * inputs)
    target, steady = SX.sym("target", states), SX.sym("steady", inputs)
    gain = SX.sym("K", inputs, states)
    error = state - target
    features = 1, gain @ error, casadi.sumsqr(error)
    factors = casadi.vertsplit(coefficients, inputs)
    policy = sum((k * f for k, f in zip(factors, features, strict=False)), steady)
    reference = casadi.vertcat(target, steady, casadi.vec(gain))
    return casadi.Function("policy", [state, coefficients, reference], [policy])
