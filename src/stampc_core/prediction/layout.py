"""The sizes of a problem, and where each quantity lies in its tube."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from stampc_core.problem.problem import Problem, constraint_labels, is_noisy


@dataclass(frozen=True)
class Layout:
    """The sizes of a problem, and where things are in its tube."""

    horizon: int
    states: int
    inputs: int
    parameters: int
    disturbances: int
    constraints: int
    noisy: int

    @staticmethod
    def of(problem: Problem) -> Layout:
        """Return the sizes of a problem."""
        groups = problem.states, problem.inputs, problem.parameters, problem.disturbances
        constraints = len(constraint_labels(problem))
        states, inputs, parameters, disturbances = map(len, groups)
        horizon, noisy = problem.settings.horizon, int(is_noisy(problem).sum())
        return Layout(horizon, states, inputs, parameters, disturbances, constraints, noisy)

    @cached_property
    def uncertain(self) -> int:
        """The length of one stage's w."""
        return self.parameters + self.disturbances

    @cached_property
    def is_enumerable(self) -> bool:
        """Whether there are few enough sequences of vertices to try them all."""
        return self.uncertain <= 5 and self.uncertain * self.horizon <= 16

    @cached_property
    def terms(self) -> int:
        """The number of terms in the policy.

        The term b e'e is left out unless every vertex is tried. Otherwise the solver fits it to
        the few scenarios that it knows, and its enclosure grows too fast for a proof.
        """
        return 3 if self.is_enumerable else 2

    @cached_property
    def policy_shape(self) -> tuple[int, int, int]:
        """The shape of a policy's coefficients."""
        return self.horizon, self.terms, self.inputs

    @cached_property
    def stage_rows(self) -> int:
        """The number of rows that one stage has."""
        return self.inputs + self.constraints + self.states

    @cached_property
    def stage_columns(self) -> int:
        """The number of generators that one stage adds."""
        return self.inputs + self.uncertain + self.constraints + self.states

    @cached_property
    def outcomes(self) -> int:
        """The length of a plan's outcome: its cost, the rows of its tube, and its final e'Pe."""
        return 2 + self.horizon * self.stage_rows

    def columns(self, stages: int) -> int:
        """Return the number of generators after so many stages."""
        return self.states + stages * self.stage_columns
