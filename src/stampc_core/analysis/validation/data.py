"""The recorded steps that can test the model, and the model as a function of its unknowns.

The unknowns of one step are z = (x, v, d, delta): the true state, the parameters, the disturbances
and what moves the parameters. Consecutive steps must satisfy (x, v)+ = G(z, u).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.runs.run import Run

if TYPE_CHECKING:
    from numpy.typing import NDArray

_LONGEST_GAP = 100  # steps between two known states; a longer gap hardly tests the model
_BLOCK = 20  # steps that are kept or left out together


class StepModel:
    """G, its Jacobian, and the declared range of each unknown.

    Attributes:
        x, v, d, delta: Where each kind of unknown lies in z.
        centre: The nominal z, with x zero. The disturbance bounds are scaled about it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        states, parameters = len(problem.states), len(problem.parameters)
        v_low, v_high = ranges(problem.parameters)
        if problem.drift is None:
            rates = [np.inf if p.rate is None else p.rate for p in problem.parameters]
            reach = np.minimum(rates, v_high - v_low)
            moves = (-reach, reach)
        else:
            moves = ranges(problem.drift.variables)
        noise = np.array([state.noise for state in problem.states], dtype=np.float64)
        parts = [(-noise, noise), (v_low, v_high), ranges(problem.disturbances), moves]
        self.lower, self.upper = (np.concatenate(side) for side in zip(*parts, strict=True))
        ends = np.cumsum([0, *(len(low) for low, _ in parts)]).tolist()
        self.x, self.v, self.d, self.delta = map(slice, ends, ends[1:])
        self.centre = (self.lower + self.upper) / 2
        self.centre[self.v], self.centre[self.d] = nominal_uncertainty(problem)
        self.radius = (self.upper - self.lower) / 2
        self.outputs = states + parameters
        self._kernel = row_by_row(self._build())

    def step(self, z: Array, inputs: Array, gaps: Array) -> tuple[Array, Array]:
        """Return G and its Jacobian for each row. `gaps` counts the steps to the next row."""
        value, slope = self._kernel(z, inputs, gaps[:, None])
        return value, slope.reshape(len(z), self.outputs, len(self.centre))

    def _build(self) -> casadi.Function:
        problem = self.problem
        z, gap = casadi.SX.sym("z", len(self.centre)), casadi.SX.sym("gap")
        u = casadi.SX.sym("u", len(problem.inputs))
        x, v, d, delta = (z[part, 0] for part in (self.x, self.v, self.d, self.delta))
        moved = v + gap * delta if problem.drift is None else problem.drift.function(v, delta)
        value = casadi.vertcat(problem.dynamics(x, u, v, d), moved)
        outputs = [casadi.densify(value), casadi.densify(casadi.jacobian(value, z).T)]
        return casadi.Function("model_validation", [z, u, gap], outputs)


@dataclass(frozen=True, eq=False)
class RecordedSteps:
    """Steps in order, with one row each.

    Attributes:
        states: As recorded, and NaN between recorded states.
        noise: The bound on the error of `states`.
        linked: Whether the next row is the next step, reached by the row's known input.
        guess: A first guess at z.
    """

    steps: NDArray[np.int64]
    states: Array
    noise: Array
    inputs: Array
    linked: NDArray[np.bool_]
    guess: Array

    @property
    def transitions(self) -> int:
        """The number of steps whose outcome the model must explain."""
        return int(self.linked.sum())

    def rows(self, kept: NDArray[np.int64]) -> RecordedSteps:
        """Return some of the rows. Leaving rows out only makes the rest easier to explain."""
        linked = self.linked[kept] & (np.diff(kept, append=-1) == 1)
        return RecordedSteps(
            self.steps[kept],
            self.states[kept],
            self.noise,
            self.inputs[kept],
            linked,
            self.guess[kept],
        )


def recorded_steps(run: Run, model: StepModel) -> RecordedSteps:
    """Return the stretches from one known state to the next in which every input is known."""
    every = np.arange(run.steps + 1)
    known = np.flatnonzero(np.isfinite(run.states).all(axis=1))
    unknown_inputs = np.concatenate([[0], np.cumsum(~np.isfinite(run.inputs).all(axis=1))])
    usable = (np.diff(unknown_inputs[known]) == 0) & (np.diff(known) <= _LONGEST_GAP)
    linked = np.zeros(len(every), dtype=bool)
    guess = np.tile(model.centre, (len(every), 1))
    states = np.full_like(run.states, np.nan)
    if len(known):
        linked[known[0] : known[-1]] = np.repeat(usable, np.diff(known))
        states[known] = run.states[known]
        guess[:, model.x] = np.transpose([np.interp(every, known, x) for x in states[known].T])
    # Start off centre, since a term such as d**2 has zero slope at d = 0.
    guess[:, model.d] += 0.1 * (model.upper - model.centre)[model.d]
    for part, true in ((model.v, run.parameters), (model.d, run.disturbances)):
        if true is not None:
            rows = guess[: len(true), part]
            rows[:] = np.where(np.isfinite(true), true, rows)
    inputs = np.nan_to_num(np.vstack([run.inputs, np.zeros(run.inputs.shape[1])]))
    noise = np.zeros_like(model.radius[model.x]) if run.truth else model.radius[model.x]
    whole = RecordedSteps(every, states, noise, inputs, linked, guess)
    return whole.rows(np.flatnonzero(linked | np.roll(linked, 1)))


def most_informative(data: RecordedSteps, model: StepModel, most: int) -> RecordedSteps:
    """Return about `most` rows of a long run.

    They are its start, the first blocks with a residual above 1, the blocks with the largest
    residuals, and some evenly spaced ones.
    """
    if len(data.steps) <= most:
        return data
    starts = np.arange(0, len(data.steps), _BLOCK)
    residuals = np.maximum.reduceat(_relative_residuals(data, model), starts)
    share = max(1, most // _BLOCK // 6)
    suspects = np.flatnonzero(residuals > 1)[:share]
    worst = np.argsort(-residuals, kind="stable")[: 3 * share]
    spread = np.linspace(0, len(starts) - 1, share).astype(np.int64)
    blocks = np.concatenate([np.arange(share), suspects, worst, spread])
    # Widen each block to recorded states, so that no transition is cut in two.
    known = np.flatnonzero(~np.isnan(data.states[:, 0]))
    first = known[np.searchsorted(known, starts[blocks], side="right") - 1]
    last = known[np.minimum(np.searchsorted(known, starts[blocks] + _BLOCK), len(known) - 1)]
    kept = [np.arange(a, b + 1) for a, b in zip(first, last, strict=True)]
    return data.rows(np.unique(np.concatenate(kept)))


def _relative_residuals(data: RecordedSteps, model: StepModel) -> Array:
    """Return each transition's nominal prediction error, divided by what the bounds allow."""
    known = ~np.isnan(data.states[:, 0])
    residuals = np.zeros(len(known))
    departures = np.flatnonzero(known & data.linked)
    for start in range(0, len(departures), 50_000):  # in parts, to bound the memory
        rows = departures[start : start + 50_000]
        z = np.tile(model.centre, (len(rows), 1))
        z[:, model.x] = data.states[rows]
        spread = np.tile(model.radius, (len(rows), 1))
        spread[:, model.x] = data.noise
        while len(rows):
            value, slope = model.step(z, data.inputs[rows], np.ones(len(rows)))
            z[:, model.x] = value[:, model.x]
            spread[:, model.x] = np.einsum("kij,kj->ki", np.abs(slope[:, model.x]), spread)
            error = np.abs(z[:, model.x] - data.states[rows + 1])
            allowed = spread[:, model.x] + data.noise + 1e-8 * (1 + np.abs(z[:, model.x]))
            done = known[rows + 1]
            residuals[rows[done]] = np.nan_to_num((error / allowed)[done].max(axis=1), nan=np.inf)
            rows, z, spread = rows[~done] + 1, z[~done], spread[~done]
    return residuals
