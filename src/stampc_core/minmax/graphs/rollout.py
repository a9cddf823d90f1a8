"""Playing a law against a sequence of uncertainty: the parts that the other graphs share."""

from __future__ import annotations

import casadi
from casadi import MX, SX

from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import policy_function
from stampc_core.prediction.tube import stage_function
from stampc_core.problem.problem import Problem

# A graph of up to so many operations is flattened, which saves calls but takes longer to compile.
_FLAT = 8000


class Rollout:
    """One model's stage, and the inputs that every graph takes.

    Attributes:
        stage: `(x, w, coefficients, frame, roots, discount) -> (x+, rows of the tube, residual)`,
            where the squares of the residual sum to the stage's cost.
        end: `(x, frame, roots) -> residual` of the terminal cost.
        roots: The square roots of Q, R and P.
        discount: The square root of each stage's weight.
        selector: Picks one function of the outcome (cost, rows of the tube, x'Px).
    """

    def __init__(self, problem: Problem) -> None:
        self.layout = layout = Layout.of(problem)
        self.input = policy_function(layout.states, layout.inputs, layout.terms)
        x, coefficients, reference = self.input.sx_in()
        w, discount = SX.sym("w", layout.uncertain), SX.sym("discount")
        sizes = layout.states, layout.inputs, layout.states
        q, r, p = (SX.sym("root", casadi.Sparsity.upper(size)) for size in sizes)
        roots = casadi.vertcat(*q.nonzeros(), *r.nonzeros(), *p.nonzeros())

        u = self.input(x, coefficients, reference)
        error, effort = (
            x - reference[: layout.states],
            u - reference[layout.states :][: layout.inputs],
        )
        rows = casadi.vertcat(u, stage_function(problem)(casadi.vertcat(x, u, w)))
        residual = discount * casadi.vertcat(q @ error, r @ effort)
        arguments = [x, w, coefficients, reference, roots, discount]
        self.stage = casadi.Function("play", arguments, [rows[-layout.states :], rows, residual])
        self.end = casadi.Function("end", [x, reference, roots], [p @ error])

        self.state = MX.sym("state", layout.states)
        self.policy = MX.sym("law", coefficients.numel(), layout.horizon)
        self.reference, self.roots = (
            MX.sym("frame", reference.numel()),
            MX.sym("roots", roots.numel()),
        )
        self.discount = MX.sym("discount", layout.horizon)
        self.sequence = MX.sym("sequence", layout.uncertain, layout.horizon)
        self.middle = MX.sym("middle", layout.uncertain, layout.horizon)
        self.selector = MX.sym("selector", 2 + layout.horizon * layout.stage_rows)

    def arguments(self, stage: int) -> list[MX]:
        """Return the arguments of `stage` that follow x and w."""
        return [self.policy[:, stage], self.reference, self.roots, self.discount[stage]]

    def function(self, name: str, inputs: dict[str, MX], **outputs: MX) -> casadi.Function:
        """Make a function of the shared inputs and these."""
        shared = self.state, self.policy, self.reference, self.roots, self.discount
        symbols = {each.name(): each for each in shared} | inputs
        dense = [casadi.densify(output) for output in outputs.values()]
        return casadi.Function(name, [*symbols.values()], dense, [*symbols], [*outputs])

    def flattened(self, function: casadi.Function, extra: int = 0) -> casadi.Function:
        """Flatten a graph with derivatives if it is small, with `extra` further operations."""
        operations = 4 * self.stage.n_instructions() * self.layout.horizon + extra
        return function.expand() if operations < _FLAT else function
