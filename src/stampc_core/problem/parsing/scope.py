"""What the names in an expression stand for, and the record of the work done to read a problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.linear_solve import Divisor
from stampc_core.problem.parsing.tables import Table

_LEAST_WORK = 10  # a call from Python takes as long as this many entries do


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """A call of `solve` or `inv` as it was written, its matrix, and what it divides by."""

    text: str
    matrix: SX
    divisors: list[Divisor]


@dataclass(frozen=True, eq=False)
class SteepRoot:
    """A root with a branch for zero. It is infinitely steep where `distance` is zero."""

    value: SX
    argument: SX
    distance: SX


@dataclass(eq=False)
class Ledger:
    """Counts the work on all expressions of one problem, so that any text is read quickly.

    Attributes:
        guards_roots: Whether a root whose argument can only touch zero gets a branch for that.
    """

    characters: int = 0
    operations: int = 0
    systems: list[LinearSystem] = field(default_factory=list)
    guards_roots: bool = False
    steep_roots: list[SteepRoot] = field(default_factory=list)

    def read(self, characters: int) -> None:
        """Count text that is about to be parsed."""
        self.characters += characters
        if self.characters > limits.ALL_EXPRESSIONS_LENGTH:
            raise ProblemError(
                "with aliases expanded, the expressions together pass the limit of "
                f"{limits.ALL_EXPRESSIONS_LENGTH} characters"
            )

    def spend(self, operations: int) -> None:
        """Count operations on entries that are about to be done."""
        self.operations += max(operations, _LEAST_WORK)
        if self.operations > limits.READING_OPERATIONS:
            raise ProblemError(
                f"the expressions together pass the limit of {limits.READING_OPERATIONS} "
                "operations on entries; simplify them, and work out large constants beforehand"
            )


class Scope(dict[str, SX]):
    """The value of each name: a scalar, a vector (one column) or a matrix.

    Attributes:
        tables: The curves that may be called.
        vectors: For each vector variable, the names of the scalar variables that it stands for.
        ledger: Shared by all scopes of one problem.
        is_signal: Whether the expressions are only evaluated and never enclosed.
    """

    def __init__(self, values: Mapping[str, SX]) -> None:
        """Copy `values`, and if that is a scope, share all else with it."""
        super().__init__(values)
        outer = values if isinstance(values, Scope) else None
        self.tables: dict[str, Table] = {} if outer is None else outer.tables
        self.vectors: dict[str, list[str]] = {} if outer is None else outer.vectors
        self.ledger: Ledger = Ledger() if outer is None else outer.ledger
        self.is_signal = False
