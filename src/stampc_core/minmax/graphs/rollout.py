"""The rollout of a policy under one sequence of uncertainty, which the other graphs build on."""

from __future__ import annotations

import casadi
import numpy as np
from casadi import MX, SX

from stampc_core.arrays import Array
from stampc_core.minmax.coefficients import input_function
from stampc_core.numerics.matrices import root
from stampc_core.prediction.image import stage_function
from stampc_core.prediction.layout import Layout
from stampc_core.problem.cost import stage_weight
from stampc_core.problem.problem import Problem

# A graph of up to so many operations is flattened, which saves calls but takes longer to compile.
_FLAT = 8000


def pack_constants(
    *,
    state: Array,
    reference: Array,
    roots: Array,
    offsets: Array,
    middle: Array,
    discount: Array,
    feedback: Array,
) -> Array:
    """Stack what stays the same throughout a solve, so that a call copies it in one piece.

    Args:
        state: The augmented state at the start.
        reference: `LinearLaw.packed`.
        roots: The entries of a triangular square root of P, by column.
        offsets: The least and then the largest c of an open-loop stage.
        middle: The sequence through the middle of the uncertainty.
        discount: The square root of each stage's weight.
        feedback: For each stage, 0 if it is open-loop and else 1.
    """
    return np.concatenate([state, reference, roots, offsets, middle, discount, feedback])


class Rollout:
    """One model's stage, and symbols for the graphs' inputs and for each of `pack_constants`.

    Attributes:
        stage: `(x, w, coefficients, reference, roots, discount) -> (x+, rows, residual)`, with the
            stage's rows of the tube. The squares of the residual sum to the stage's cost.
        end: `(x, reference, roots) -> residual` of the terminal cost.
        selector: Picks one function of the outcome (cost, rows of the tube, e'Pe).
    """

    def __init__(self, problem: Problem) -> None:
        self.layout = layout = Layout.of(problem)
        self.input = input_function(layout.states, layout.inputs, layout.terms)
        x, coefficients, reference = self.input.sx_in()
        w, discount = SX.sym("w", layout.uncertain), SX.sym("discount")
        roots = SX.sym("root", casadi.Sparsity.upper(layout.states).nnz())
        p = SX(casadi.Sparsity.upper(layout.states), roots)
        weight = casadi.sparsify(casadi.DM(root(stage_weight(problem))))

        u = self.input(x, coefficients, reference)
        error = x - reference[: layout.states]
        effort = u - reference[layout.states :][: layout.inputs]
        rows = casadi.vertcat(u, stage_function(problem)(casadi.vertcat(x, u, w)))
        residual = discount * casadi.densify(weight @ casadi.vertcat(error, effort))
        arguments = [x, w, coefficients, reference, roots, discount]
        self.stage = casadi.Function("stage", arguments, [rows[-layout.states :], rows, residual])
        self.end = casadi.Function("end", [x, reference, roots], [p @ error])

        lengths = [layout.states, reference.numel(), roots.numel(), 2 * layout.inputs]
        lengths += [layout.uncertain * layout.horizon, layout.horizon, layout.horizon]
        self._constants = MX.sym("constants", sum(lengths))
        parts = casadi.vertsplit(self._constants, np.cumsum([0, *lengths]).tolist())
        self.state, self.reference, self.roots, offsets, middle, self.discount, self.feedback = (
            parts
        )
        self.offsets = casadi.reshape(offsets, layout.inputs, 2)
        self.middle = casadi.reshape(middle, layout.uncertain, layout.horizon)
        self.policy = MX.sym("policy", coefficients.numel(), layout.horizon)
        self.sequence = MX.sym("sequence", layout.uncertain, layout.horizon)
        self.selector = MX.sym("selector", layout.outcomes)

    def arguments(self, stage: int) -> list[MX]:
        """Return the arguments of `stage` that follow x and w."""
        return [self.policy[:, stage], self.reference, self.roots, self.discount[stage]]

    def function(self, name: str, inputs: dict[str, MX], **outputs: MX) -> casadi.Function:
        """Make a function of the constants, the policy's coefficients and these inputs."""
        symbols = {"constants": self._constants, "policy": self.policy} | inputs
        dense = [casadi.densify(output) for output in outputs.values()]
        return casadi.Function(name, [*symbols.values()], dense, [*symbols], [*outputs])

    def flattened(self, function: casadi.Function, extra: int = 0) -> casadi.Function:
        """Flatten a graph with derivatives if it is small, with `extra` further operations."""
        operations = 4 * self.stage.n_instructions() * self.layout.horizon + extra
        return function.expand() if operations < _FLAT else function
