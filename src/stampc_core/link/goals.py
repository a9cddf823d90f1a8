"""A goal of the action, and what its client is told."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from stampc_core.arrays import Array, ArrayLike, frozen
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem
from stampc_core.problem.tracking import checked_trajectory, output_names, signal_names
from stampc_core.problem.wording import quoted, suggestion
from stampc_core.references import Trajectory

_MOST_POINTS = 100_000  # since a goal is checked on the thread that plans


@dataclass(frozen=True, eq=False)
class Goal:
    """A target, or a reference that is followed to its end.

    Attributes:
        points: The reference. A target is one point.
        tolerances: For each name, how near it must come. Zero stands for the default.
    """

    points: Trajectory
    is_target: bool
    tolerances: Array

    @property
    def last(self) -> dict[str, float]:
        """The values at which it ends, by name."""
        return dict(zip(self.points.names, self.points.values[-1].tolist(), strict=True))


class GoalOutcome(Enum):
    """How a goal ended. action/Follow.action describes each."""

    ARRIVED = auto()
    REFUSED = auto()
    STALLED = auto()
    PREEMPTED = auto()
    STOPPED = auto()
    NOT_STOPPED = auto()
    INTERRUPTED = auto()


@dataclass(frozen=True, eq=False)
class GoalFeedback:
    """One trigger on the way. The arrays have an entry for each of the goal's names.

    Attributes:
        key: What the goal was submitted with.
        phase: "following", "approaching" or "stopping".
        tolerances: Empty unless the plant is approaching.
    """

    key: object
    step: int
    phase: str
    values: Array
    errors: Array
    tolerances: Array
    seconds_left: float
    certified: bool


@dataclass(frozen=True, eq=False)
class GoalResult:
    """The end of a goal, with the errors of its last feedback, if it had any."""

    key: object
    outcome: GoalOutcome
    message: str
    errors: Array


def checked_goal(
    problem: Problem,
    names: Sequence[str],
    times: ArrayLike,
    values: ArrayLike,
    tolerances: ArrayLike,
) -> Goal:
    """Return the fields of a request as a goal, or raise an InputError that names the fault.

    Args:
        times: Empty for a target.
        values: Row by row.
    """
    times, values, tolerances = (np.asarray(it, dtype=float) for it in (times, values, tolerances))
    _check_names(problem, names, is_target=not times.size)
    rows = max(times.size, 1)
    if rows > _MOST_POINTS:
        raise InputError(f"a goal may have {_MOST_POINTS:,} points, not {rows:,}")
    if values.size != rows * len(names):
        each = f"each name at each of the {rows:,} times" if times.size else "each name"
        raise InputError(
            f"values needs one entry for {each}, so {rows * len(names):,} and not {values.size:,}"
        )
    if tolerances.size not in (0, len(names)):
        raise InputError(
            f"tolerances must be empty or have one entry for each name, so {len(names)} and not "
            f"{tolerances.size:,}"
        )
    for place in np.flatnonzero(~(tolerances >= 0))[:1]:
        raise InputError(
            f"the tolerance of {names[place]} must be positive, or 0 for the default, not "
            f"{tolerances[place]:g}"
        )
    columns = dict(zip(names, values.reshape(rows, len(names)).T, strict=True))
    points = checked_trajectory(problem, times if times.size else [0.0], columns)
    return Goal(points, not times.size, frozen(tolerances if tolerances.size else [0] * len(names)))


def _check_names(problem: Problem, names: Sequence[str], is_target: bool) -> None:
    if not names:
        raise InputError("a goal needs at least one name")
    known, outputs = signal_names(problem), output_names(problem)
    for place, name in enumerate(names):
        if name not in known:
            advice = suggestion(name, known)
            raise InputError(f"{quoted(name)} is neither a state nor under cost.outputs; {advice}")
        if name in names[:place]:
            raise InputError(f"{name} is named twice")
        if is_target and name in outputs:
            raise InputError(
                f"{name} is an output, and a target names only states. Send it as a reference, "
                "with times: [0]"
            )
