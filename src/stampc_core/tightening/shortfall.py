"""Why an attempt has no plan, in words. The solver is local, so there may be one all the same."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from stampc_core.arrays import Array
from stampc_core.tightening.nominal import NominalProblem, Path
from stampc_core.tightening.subproblem import RowBounds
from stampc_core.verification.enclosures import Enclosures

_LESS_UNCERTAINTY = "Try narrower ranges of uncertainty, or a shorter period, delay or latency"


class Obstacle(IntEnum):
    """What an attempt failed at. Of several attempts, the one that got furthest tells most."""

    UNDEFINED = auto()
    NOT_CONVERGED = auto()
    NOT_AT_REST = auto()
    LIMIT = auto()
    TIGHTENED_LIMIT = auto()
    UNBOUNDED_TUBE = auto()
    UNPROVED_ENDING = auto()
    WIDE_TUBE = auto()


@dataclass(frozen=True)
class Shortfall:
    """An obstacle and its description.

    Attributes:
        is_late: Whether a longer tail may get round it.
        motion: How far the path is from rest in the end, as a share of the states' sizes.
    """

    obstacle: Obstacle
    text: str
    is_late: bool = False
    motion: float = math.inf


UNTRIED = Shortfall(Obstacle.UNDEFINED, "")


def of_path(enclosures: Enclosures, path: Path, bounds: RowBounds, is_tightened: bool) -> Shortfall:
    """Name the earliest bound that a path clearly passes."""
    limits, horizon = enclosures.limits, enclosures.layout.horizon
    if not path.is_finite or not np.isfinite(bounds.tolerances).all():
        text = "along the paths that were tried, the model gave no finite state or slope"
        return Shortfall(Obstacle.UNDEFINED, f"{text}. Check that it is defined near this state")
    excess = bounds.excess(path.rows)
    shares = np.where(excess > bounds.tolerances, excess / bounds.sizes, 0)
    inputs = enclosures.layout.inputs
    # A soft bound gives way a little to any other that cannot be kept. An input's can always be.
    shares[:, :inputs] *= (bounds.lower > bounds.upper)[:, :inputs]
    is_rest = bounds.lower == bounds.upper
    if len(clear := np.argwhere(shares * ~is_rest > 0.05 * shares.max())):
        stage, row = clear[0]
        is_upper = path.rows[stage, row] > bounds.upper[stage, row]
        where = None if stage == len(shares) - 1 else int(stage)
        failure = limits.describe(row, is_upper, excess[stage, row], where)
        if is_tightened:
            text = (
                f"with the uncertainty allowed for, {failure}. {_LESS_UNCERTAINTY}, or wider limits"
            )
        else:
            text = f"{failure}. Try a start further from that limit, or wider limits on the inputs"
        obstacle = Obstacle.TIGHTENED_LIMIT if is_tightened else Obstacle.LIMIT
        return Shortfall(obstacle, f"in the best attempt, {text}", is_late=stage >= horizon)
    if shares.any():
        states = enclosures.model.states
        motion = (shares * is_rest)[:, -2 * len(states) :].reshape(-1, len(states)).sum(axis=0)
        name, steps = states[int(motion.argmax())].name, len(shares) - 1
        text = (
            f"the best attempt does not bring {name} to rest within {steps} steps. Try wider "
            "limits on the inputs, or a start nearer to rest"
        )
        return Shortfall(Obstacle.NOT_AT_REST, text, True, float(motion.sum()))
    text = "the solver did not converge. Try a start nearer to the target, or other weights"
    return Shortfall(Obstacle.NOT_CONVERGED, text, is_late=True)


def of_proof(enclosures: Enclosures, proved: Array, problem: NominalProblem) -> Shortfall:
    """Say where a proof failed, given the bounds that it found."""
    limits, is_bounded = enclosures.limits, np.asarray(np.isfinite(proved).all(axis=(1, 2)))
    if not is_bounded[:-1].all():
        steps = int(is_bounded.argmin()) + 1
        text = f"no bound was found on the best attempt's tube {steps} step(s) ahead"
        return Shortfall(Obstacle.UNBOUNDED_TUBE, f"{text}. {_LESS_UNCERTAINTY}")
    if not is_bounded[-1]:
        text = "the best attempt comes to rest, but was not proved to stay there"
        advice = f"{_LESS_UNCERTAINTY}{_at_the_target(enclosures, problem)}"
        return Shortfall(Obstacle.UNPROVED_ENDING, f"{text}. {advice}", is_late=True)
    passed = limits.excess(proved)
    stage, row, side = np.argwhere(passed > 0)[0]
    where = None if stage == len(passed) - 1 else int(stage)
    failure = limits.describe(row, side, passed[stage, row, side], where)
    text = f"in the tube of the best attempt, {failure}. {_LESS_UNCERTAINTY}"
    return Shortfall(Obstacle.WIDE_TUBE, text, is_late=stage >= enclosures.layout.horizon)


def _at_the_target(enclosures: Enclosures, problem: NominalProblem) -> str:
    """Name what makes the model hard to hold at its target, if anything does."""
    if zone := problem.regulator.dead_zone:
        plant, column = enclosures.problem, np.flatnonzero(zone.chords.any(axis=0))[-1]
        # Remembered inputs lie between the states and the inputs, and go by their inputs' names.
        name = (plant.states + plant.inputs * len(zone.chords))[column].name
        return (
            f". The model is also flat in {name} at the target: give that curve "
            "as a table, or make its value the input"
        )
    if problem.stages.has_switch_at(problem.regulator):
        return (
            ". The target is also on a switch of the model, and the proof counts the difference "
            "between its sides as a disturbance: try a target away from the switch"
        )
    return ""
