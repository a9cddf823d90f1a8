"""A CasADi function as a list of operations, each of which comes after its operands."""

from __future__ import annotations

from dataclasses import dataclass

import casadi

from stampc_core.sets.affine import Affine
from stampc_core.sets.interval import Elementary

# Operations that CasADi does not have.
OP_CHOOSE = -1  # of a condition, the value where it holds, and the value where it does not
OP_APPLY = -2  # the node's function, of one operand


@dataclass(frozen=True)
class Node:
    """An operation on earlier nodes, or a leaf: a constant or an argument's entry."""

    operation: int
    operands: tuple[int, ...] = ()
    leaf: Affine | None = None
    function: Elementary | None = None

    @staticmethod
    def constant(value: float) -> Node:
        """Return the leaf of a number."""
        return Node(casadi.OP_CONST, leaf=Affine.number(value))

    @property
    def number(self) -> float | None:
        """The value, if this is a constant."""
        return (
            None if self.leaf is None or self.leaf.constant is None else float(self.leaf.constant)
        )


def read_nodes(function: casadi.Function) -> tuple[list[Node], dict[int, int]]:
    """Return the graph, and the node of each entry of the first output that is not zero."""
    nodes: list[Node] = []
    outputs: dict[int, int] = {}
    registers: dict[int, int] = {}
    entries = function.sparsity_out(0).find()
    for index in range(function.n_instructions()):
        operation, sources = function.instruction_id(index), function.instruction_input(index)
        target, *position = function.instruction_output(index)
        if operation == casadi.OP_OUTPUT:
            if target == 0:
                outputs[entries[position[0]]] = registers[sources[0]]
            continue
        if operation == casadi.OP_CONST:
            nodes.append(Node.constant(function.instruction_constant(index)))
        elif operation == casadi.OP_INPUT:
            nodes.append(Node(operation, leaf=Affine.variable((sources[0], sources[1]))))
        else:
            nodes.append(Node(operation, tuple(registers[source] for source in sources)))
        registers[target] = len(nodes) - 1
    return nodes, outputs
