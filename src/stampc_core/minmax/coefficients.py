"""The paper's form of a policy, whose coefficients the solver moves.

At each stage, `u = steady + c + a * (K e) + b * e'e`, where `e = x - target`. The stage has its own
(c, a, b) for each input. A policy of two terms has no b.
"""

from __future__ import annotations

import casadi
from casadi import SX

from stampc_core.arrays import Array
from stampc_core.prediction.policy import LinearLaw, Policy

OFFSET, GAIN, CURVE = range(3)
"""The rows of one stage's coefficients: c, a and b."""


def as_policy(reference: LinearLaw, coefficients: Array, open_loop: int) -> Policy:
    """Return the policy with these coefficients, (stages, terms, inputs)."""
    setpoint = reference.setpoint
    return Policy(
        setpoint.state[None].repeat(len(coefficients), axis=0),
        setpoint.input + coefficients[:, OFFSET],
        coefficients[:, GAIN, :, None] * reference.gain,
        open_loop,
        reference,
        coefficients[:, CURVE] if coefficients.shape[1] > CURVE else None,
    )


def input_function(states: int, inputs: int, terms: int) -> casadi.Function:
    """Return `(state, coefficients, LinearLaw.packed) -> input` for one stage."""
    state, coefficients = SX.sym("x", states), SX.sym("coefficients", terms * inputs)
    target, steady = SX.sym("target", states), SX.sym("steady", inputs)
    gain = SX.sym("K", inputs, states)
    error = state - target
    features = 1, gain @ error, casadi.sumsqr(error)
    factors = casadi.vertsplit(coefficients, inputs)
    policy = sum((k * f for k, f in zip(factors, features, strict=False)), steady)
    reference = casadi.vertcat(target, steady, casadi.vec(gain))
    return casadi.Function("policy", [state, coefficients, reference], [policy])
