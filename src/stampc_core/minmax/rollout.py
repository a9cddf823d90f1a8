"""The graphs that play a plan against sequences of uncertainty, for the master and the search.

They share these inputs: `state`; `law`, the coefficients of every stage; `frame`, what those refer
to; `roots`, the square roots of Q, R and P; and `discount`, the square root of each stage's weight.
A `selector` picks one function of the outcome (cost, rows of the tube, x'Px).
"""

from __future__ import annotations

import casadi
from casadi import MX, SX

from stampc_core.law import law_function
from stampc_core.problem.problem import Problem
from stampc_core.sets.tube import Layout, stage_function

# A graph of up to so many operations is flattened, which saves calls but takes longer to compile.
_FLAT = 4000
_MOST_LEAVES = 2**14


class Rollout:
    """Builds the graphs for one model and horizon."""

    def __init__(self, problem: Problem) -> None:
        self._layout = layout = Layout.of(problem)
        law = law_function(layout.states, layout.inputs)
        x, w = SX.sym("x", layout.states), SX.sym("w", layout.uncertain)
        coefficients, frame = SX.sym("law", law.numel_in(1)), SX.sym("frame", law.numel_in(2))
        sizes = layout.states, layout.inputs, layout.states
        q, r, p = (SX.sym("root", casadi.Sparsity.upper(size)) for size in sizes)
        roots = casadi.vertcat(*q.nonzeros(), *r.nonzeros(), *p.nonzeros())
        discount = SX.sym("discount")

        u = law(x, coefficients, frame)
        error, effort = x - frame[: layout.states], u - frame[layout.states :][: layout.inputs]
        rows = casadi.vertcat(u, stage_function(problem)(casadi.vertcat(x, u, w)))
        residual = discount * casadi.vertcat(q @ error, r @ effort)
        self._stage = casadi.Function(
            "play",
            [x, w, coefficients, frame, roots, discount],
            [rows[-layout.states :], rows, residual],
        )
        self._end = casadi.Function("end", [x, frame, roots], [p @ error])
        self._shared = {
            "state": MX.sym("state", layout.states),
            "law": MX.sym("law", 3 * layout.inputs, layout.horizon),
            "frame": MX.sym("frame", frame.numel()),
            "roots": MX.sym("roots", roots.numel()),
            "discount": MX.sym("discount", layout.horizon),
        }
        self._sequence = MX.sym("sequence", layout.uncertain, layout.horizon)
        self._selector = MX.sym("selector", 2 + layout.horizon * layout.stage_rows)

    def _arguments(self, stage: int) -> list[MX]:
        _, law, frame, roots, discount = self._shared.values()
        return [law[:, stage], frame, roots, discount[stage]]

    def _function(self, name: str, inputs: dict[str, MX], **outputs: MX) -> casadi.Function:
        inputs = self._shared | inputs
        dense = [casadi.densify(output) for output in outputs.values()]
        return casadi.Function(name, [*inputs.values()], dense, [*inputs], [*outputs])

    def probe(self) -> casadi.Function:
        """The selected function of one sequence, and its gradient with respect to the sequence."""
        state, cost, rows = self._shared["state"], MX(0), []
        for i in range(self._layout.horizon):
            state, outcome, residual = self._stage(state, self._sequence[:, i], *self._arguments(i))
            cost += casadi.sumsqr(residual)
            rows.append(outcome)
        final = casadi.sumsqr(self._end(state, self._shared["frame"], self._shared["roots"]))
        value = casadi.dot(self._selector, casadi.vertcat(cost + final, *rows, final))
        inputs = {"sequence": self._sequence, "selector": self._selector}
        gradient = casadi.gradient(value, self._sequence)
        function = self._function("probe", inputs, value=value, gradient=gradient)
        return function.expand() if 4 * self._operations() < _FLAT else function

    def _operations(self) -> int:
        return int(self._stage.n_instructions()) * self._layout.horizon

    def linearise(self) -> casadi.Function:
        """The selected function of one sequence, with its derivatives with respect to the law.

        The cost is a sum of squares, and `jacobian` is that of the squared terms: those of the
        stages times `emphasis[0]`, and the terminal ones times `emphasis[1]`. `feedback` is 0 for
        the stages whose a and b are fixed.
        """
        layout, width = self._layout, 3 * self._layout.inputs
        stage, end = self._linear_stage(), self._linear_end()
        feedback, emphasis = MX.sym("feedback", layout.horizon), MX.sym("emphasis", 2)
        state, sensitivity = self._shared["state"], MX.zeros(0, layout.states)
        value, blocks = MX(0), []
        for i in range(layout.horizon):
            rows = self._selector[1 + i * layout.stage_rows : 1 + (i + 1) * layout.stage_rows]
            state, term, by_state, by_law = stage(
                *(state, self._sequence[:, i], *self._arguments(i)),
                *(self._selector[0], rows, emphasis[0], feedback[i]),
            )
            block = casadi.vertcat(sensitivity @ by_state, by_law) if i else by_law
            sensitivity, value = block[:, : layout.states], value + term
            later = MX.zeros(width * (layout.horizon - 1 - i), block.size2() - layout.states)
            blocks.append(casadi.vertcat(block[:, layout.states :], later))
        weight = self._selector[0] + self._selector[-1]
        term, by_state = end(
            state, self._shared["frame"], self._shared["roots"], weight, emphasis[1]
        )
        blocks.append(sensitivity @ by_state)
        function = self._function(
            "linearise",
            {
                "sequence": self._sequence,
                "selector": self._selector,
                "feedback": feedback,
                "emphasis": emphasis,
            },
            value=value + term,
            gradient=sum(block[:, 0] for block in blocks),
            jacobian=casadi.horzcat(*(block[:, 1:] for block in blocks)),
        )
        products = (layout.horizon * layout.states) ** 2 * width * 2
        return function.expand() if 4 * self._operations() + products < 2 * _FLAT else function

    def _linear_stage(self) -> casadi.Function:
        """One stage, with the transposed Jacobians of (next state, selected term, residual)."""
        arguments = self._stage.sx_in()
        state, _, coefficients, *_ = arguments
        following, rows, residual = self._stage(*arguments)
        cost_weight, row_weights = SX.sym("cost_weight"), SX.sym("row_weights", rows.numel())
        emphasis, feedback = SX.sym("emphasis"), SX.sym("feedback")
        term = cost_weight * casadi.sumsqr(residual) + casadi.dot(row_weights, rows)
        stacked = casadi.vertcat(following, term, emphasis * residual)
        inputs = self._layout.inputs
        free = casadi.diag(casadi.vertcat(SX.ones(inputs), casadi.repmat(feedback, 2 * inputs)))
        jacobian = casadi.jacobian(stacked, casadi.vertcat(state, coefficients)).T
        by_state, by_law = jacobian[: state.numel(), :], free @ jacobian[state.numel() :, :]
        return casadi.Function(
            "linear_stage",
            [*arguments, cost_weight, row_weights, emphasis, feedback],
            [following, term, casadi.densify(by_state), casadi.densify(by_law)],
            {"cse": True},
        )

    def _linear_end(self) -> casadi.Function:
        arguments = self._end.sx_in()
        residual, weight, emphasis = self._end(*arguments), SX.sym("weight"), SX.sym("emphasis")
        term = weight * casadi.sumsqr(residual)
        jacobian = casadi.jacobian(casadi.vertcat(term, emphasis * residual), arguments[0])
        outputs = [term, casadi.densify(jacobian.T)]
        return casadi.Function("linear_end", [*arguments, weight, emphasis], outputs)

    def sweeps(self) -> list[casadi.Function]:
        """One graph for the cost of every sequence of corners, or none if there are too many.

        Sequences that begin alike share that part of the work. `corners` has one whole sequence in
        each column, and leaf n takes stage i from the column that the i-th digit of n names.
        """
        layout, count = self._layout, 2**self._layout.uncertain
        if count**layout.horizon > _MOST_LEAVES or count * self._stage.n_instructions() > _FLAT:
            return []
        corners = MX.sym("corners", layout.uncertain * layout.horizon, count)
        nodes = casadi.vertcat(self._shared["state"], 0)
        for i in range(layout.horizon):
            branch = self._branch(count, last=i == layout.horizon - 1)
            level = branch.map(nodes.size2(), [False] + [True] * 5, [False])
            options = corners[i * layout.uncertain : (i + 1) * layout.uncertain, :]
            nodes = level(nodes, options, *self._arguments(i))
        return [self._function("sweep", {"corners": corners}, costs=nodes)]

    def _branch(self, count: int, last: bool) -> casadi.Function:
        """From a node (state, cost so far) to its children, or to their whole costs."""
        state, _, *shared = self._stage.sx_in()
        cost, options = SX.sym("cost"), SX.sym("options", self._layout.uncertain, count)
        children = []
        for column in range(count):
            following, _, residual = self._stage(state, options[:, column], *shared)
            total = cost + casadi.sumsqr(residual)
            final = casadi.sumsqr(self._end(following, shared[1], shared[2]))
            children.append(total + final if last else casadi.vertcat(following, total))
        inputs = [casadi.vertcat(state, cost), options, *shared]
        outputs = [casadi.densify(casadi.horzcat(*children))]
        return casadi.Function("branch", inputs, outputs, {"cse": True})
