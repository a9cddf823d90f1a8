"""The inputs of a plan: a feedback policy for its stages, and a linear law for ever after.

At stage i, `u = c_i + K_i e + b_i e'e`, where `e = x - z_i` is the offset from a path z. The
paper's policy is the case in which the path stays at the target. Only that one has the term in b.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array, Matrix, frozen
from stampc_core.problem.problem import Setpoint


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """A steady state with its input, and the gain of a linear law about them.

    It keeps read-only copies, so that a law stays the one that was proved.
    """

    setpoint: Setpoint
    gain: Matrix

    def __post_init__(self) -> None:
        setpoint = Setpoint(frozen(self.setpoint.state), frozen(self.setpoint.input))
        object.__setattr__(self, "setpoint", setpoint)
        object.__setattr__(self, "gain", frozen(self.gain))

    @cached_property
    def packed(self) -> Array:
        """The state, the input, and then the gain by columns."""
        return frozen(
            np.concatenate([self.setpoint.state, self.setpoint.input, self.gain.T.ravel()])
        )

    def input(self, state: Array) -> Array:
        """Return the law's input."""
        return self.setpoint.input + self.gain @ (state - self.setpoint.state)


class Policy:
    """Open-loop inputs for the first stages, state feedback for the rest, and then a law.

    Args:
        path: z, (stages, states).
        offsets: c, (stages, inputs).
        gains: K, (stages, inputs, states).
        open_loop: The number of stages that an actuator plays without a sample.
        law: What applies after the last stage.
        curves: b, (stages, inputs).

    Attributes:
        packed: A row (z, c, K, b) for each stage. It is a read-only copy, in which K and b of the
            open-loop stages are zero whatever was given for them.
    """

    def __init__(
        self,
        path: Array,
        offsets: Array,
        gains: Array,
        open_loop: int,
        law: LinearLaw,
        curves: Array | None = None,
    ) -> None:
        self.open_loop, self.law = open_loop, law
        self.stages, inputs, states = gains.shape
        self._ends = states, states + inputs, states + inputs + inputs * states
        parts = [path, offsets, gains.reshape(self.stages, inputs * states)]
        self.packed: Array = np.concatenate(parts if curves is None else [*parts, curves], axis=1)
        self.packed[:open_loop, states + inputs :] = 0
        self.packed.setflags(write=False)

    @property
    def gains(self) -> Array:
        """K for each stage, as it is applied."""
        return self.packed[:, self._ends[1] : self._ends[2]].reshape(
            self.stages, *self.law.gain.shape
        )

    @staticmethod
    def of_law(law: LinearLaw) -> Policy:
        """Return the policy that has no stages before its law."""
        inputs, states = law.gain.shape
        empty = np.empty((0, inputs, states))
        return Policy(empty[:, 0], empty[:, :, 0], empty, 0, law)

    def inputs(self, stage: int, state: Array) -> Array:
        """Return the inputs that are known once the state at a stage is, (steps, inputs).

        These are the remaining open-loop inputs, or else the one input that feedback gives.
        """
        if stage >= self.stages:
            return self.law.input(state)[None]
        if stage < self.open_loop:
            return self.packed[stage : self.open_loop, self._ends[0] : self._ends[1]]
        point, offset, gain, curve = np.split(self.packed[stage], self._ends)
        error = state - point
        applied = offset + gain.reshape(len(offset), -1) @ error
        return np.asarray(applied + curve * (error @ error) if len(curve) else applied)[None]


def policy_function(states: int, inputs: int, is_curved: bool = False) -> casadi.Function:
    """Return `(state, row of Policy.packed) -> input`."""
    state, point, offset = SX.sym("x", states), SX.sym("z", states), SX.sym("c", inputs)
    gain, curve = SX.sym("K", states, inputs), SX.sym("b", inputs * is_curved)
    applied = offset + gain.T @ (state - point)
    if is_curved:
        applied += curve * casadi.sumsqr(state - point)
    row = casadi.vertcat(point, offset, casadi.vec(gain), curve)
    return casadi.Function("policy", [state, row], [applied])
