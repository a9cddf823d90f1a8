"""The recorded steps that can test the model."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.estimates import estimated_sets
from stampc_core.analysis.validation.guessing import guessed_states
from stampc_core.analysis.validation.model import INPUTS_SEEN, StepModel
from stampc_core.arrays import Array
from stampc_core.problem.problem import initial_ranges, is_measured
from stampc_core.runs.cues import Cues
from stampc_core.runs.run import Run

if TYPE_CHECKING:
    from numpy.typing import NDArray

_LONGEST_GAP = 100  # steps between two known states; a longer gap hardly tests the model
_BLOCK = 20  # steps that are kept or left out together


@dataclass(frozen=True, eq=False)
class RecordedSteps:
    """Steps in order, with one row each.

    Attributes:
        states: As recorded, and NaN where nothing was.
        ages: The seconds by which each of those was read before its step.
        inputs: As `StepModel.step` takes them.
        linked: Whether the next row is the next step, reached by the row's known input.
        guess: A first guess at z.
        spread: About how far the guess at a sampled state may be off.
    """

    steps: NDArray[np.int64]
    states: Array
    ages: Array
    inputs: Array
    linked: NDArray[np.bool_]
    guess: Array
    spread: Array

    @property
    def transitions(self) -> int:
        """The number of steps whose outcome the model must explain."""
        return int(self.linked.sum())

    @property
    def sampled(self) -> NDArray[np.bool_]:
        """Mark the rows in which any state was recorded."""
        return np.asarray(~np.isnan(self.states).all(axis=1))

    def rows(self, kept: NDArray[np.int64]) -> RecordedSteps:
        """Return some of the rows. Leaving rows out only makes the rest easier to explain."""
        some = RecordedSteps(*(getattr(self, each.name)[kept] for each in fields(self)))
        return replace(some, linked=some.linked & (np.diff(kept, append=-1) == 1))


def recorded_steps(run: Run, model: StepModel, cues: Cues | None) -> RecordedSteps:
    """Return the stretches from one sample to the next in which every input is known."""
    every, inputs = np.arange(run.steps + 1), _inputs(run, model, cues)
    is_unknown = np.asarray(~np.isfinite(inputs).all(axis=2))
    states, ages = _readings(run, model, cues)
    if model.carries:
        states[(is_unknown & _inputs_needed(run, ages)).any(axis=1)] = np.nan
    known = np.flatnonzero(~np.isnan(states).all(axis=1))
    unexplained = is_unknown[:, : 1 + bool(run.problem.settings.latency)].any(axis=1)
    unknown_inputs = np.concatenate([[0], np.cumsum(unexplained)])
    usable = (np.diff(unknown_inputs[known]) == 0) & (np.diff(known) <= _LONGEST_GAP)
    linked = np.zeros(len(every), dtype=bool)
    guess = np.tile(model.centre, (len(every), 1))
    middle, spread = _likely_states(run, model)
    if len(known):
        linked[known[0] : known[-1]] = np.repeat(usable, np.diff(known))
        guess[:, model.x] = np.transpose([np.interp(every, known, x) for x in middle[known].T])
    for place in model.disturbances:
        # Start off centre, since a term such as d**2 has zero slope at d = 0.
        guess[:, place] += 0.1 * (model.upper - model.centre)[place]
    for part, true in ((model.v, run.parameters), (model.d, run.disturbances)):
        if true is not None:
            rows = guess[: len(true), part]
            rows[:] = np.where(np.isfinite(true), true, rows)
    inputs[is_unknown] = run.problem.setpoint.input
    whole = RecordedSteps(every, states, ages, inputs, linked, guess, spread)
    return whole.rows(np.flatnonzero(linked | np.roll(linked, 1)))


def _inputs(run: Run, model: StepModel, cues: Cues | None) -> Array:
    """Return each step's input and those before it, with NaN for one that is not known."""
    past = INPUTS_SEEN - 1
    inputs = np.pad(run.inputs.astype(float), ((past, 1), (0, 0)), constant_values=np.nan)
    if cues is not None and run.triggers.step[:1].tolist() == [0] and len(cues.applied[0]):
        inputs[past - 1] = cues.applied[0][-1]
    if model.is_continuous:  # `stop_input` went out only when the grace was over
        inputs[[past + it.step for it in run.events if it.kind == "plan expired"]] = np.nan
    return np.stack([inputs[past - age : len(inputs) - age] for age in range(INPUTS_SEEN)], axis=1)


def _inputs_needed(run: Run, ages: Array) -> NDArray[np.bool_]:
    """Mark the inputs that may have acted between each step and its readings."""
    settings = run.problem.settings
    reach = ages.max(axis=1) + settings.sample_offset + settings.latency
    is_after = ages.min(axis=1) < settings.sample_offset
    return np.column_stack([is_after, np.ones(len(ages), dtype=bool), reach > run.problem.period])


def _is_partial(run: Run, model: StepModel) -> bool:
    """Return whether a recorded row is no bound on the whole state at its step."""
    return model.carries or not (run.truth or is_measured(run.problem).all())


def _readings(run: Run, model: StepModel, cues: Cues | None) -> tuple[Array, Array]:
    """Return what is known of the states at each step without the controller, and its ages."""
    if not _is_partial(run, model):
        is_whole = np.isfinite(run.states).all(axis=1, keepdims=True)
        return np.where(is_whole, run.states, np.nan), np.broadcast_to(0.0, run.states.shape)
    problem, steps, measured = run.problem, run.triggers.step, is_measured(run.problem)
    states, ages = np.full(run.states.shape, np.nan), np.zeros(run.states.shape)
    if not len(steps):  # a run under another controller
        is_whole = np.isfinite(run.states[:, measured]).all(axis=1, keepdims=True)
        return np.where(is_whole, run.states, np.nan), ages
    # Only a trigger's readings have ages.
    states[steps] = np.where(measured, run.triggers.state, np.nan)
    if cues is not None and cues.ages is not None:
        ages[steps] = np.where(cues.stamped()[:, None], cues.ages, 0.0)
    if cues is not None and cues.count[:1].tolist() == [0]:
        first = steps[0]
        states[first, ~measured] = initial_ranges(problem).mean(axis=1)[~measured]
        ages[first, ~measured] = (ages[first, measured].min() + ages[first, measured].max()) / 2
    states[np.isnan(ages).any(axis=1)] = np.nan
    return states, np.nan_to_num(ages)


def _likely_states(run: Run, model: StepModel) -> tuple[Array, Array]:
    """Return where to look for the state at each sample. No verdict rests on it."""
    spread = np.broadcast_to(model.radius[model.x], run.states.shape)
    if not _is_partial(run, model):
        return run.states, spread
    if not len(run.triggers):
        return guessed_states(model, run.states, run.inputs)
    sets, steps = estimated_sets(run), run.triggers.step
    middle, spread = run.states.copy(), spread.copy()
    middle[steps] = np.where(np.isfinite(sets).all(axis=2), sets.mean(axis=2), run.triggers.state)
    spread[steps] = np.fmax(np.diff(sets)[..., 0] / 2, spread[steps])
    return middle, spread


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
    # Widen each block to recorded states, so that no transition is cut in two. A state that is
    # not recorded shows only in earlier samples, so those are kept too.
    known, earlier = np.flatnonzero(data.sampled), 3 * np.isnan(data.states[data.sampled]).any()
    first = known[(np.searchsorted(known, starts[blocks], side="right") - 1 - earlier).clip(0)]
    last = known[np.minimum(np.searchsorted(known, starts[blocks] + _BLOCK), len(known) - 1)]
    kept = [np.arange(a, b + 1) for a, b in zip(first, last, strict=True)]
    return data.rows(np.unique(np.concatenate(kept)))


def _relative_residuals(data: RecordedSteps, model: StepModel) -> Array:
    """Return each transition's nominal prediction error, divided by what the bounds allow."""

    def outputs(rows: NDArray[np.int64], part: slice) -> tuple[Array, Array]:
        value, slope = model.step(z, data.inputs[rows], data.ages[rows], np.ones(len(rows)))
        return value[:, part], np.einsum("kij,kj->ki", np.abs(slope[:, part]), spread)

    known = data.sampled
    residuals = np.zeros(len(known))
    departures = np.flatnonzero(known & data.linked)
    for start in range(0, len(departures), 50_000):  # in parts, to bound the memory
        rows = departures[start : start + 50_000]
        z = np.tile(model.centre, (len(rows), 1))
        z[:, model.x] = data.guess[rows, model.x]
        spread = np.tile(model.radius, (len(rows), 1))
        spread[:, model.x] = data.spread[rows]
        while len(rows):
            z[:, model.x], spread[:, model.x] = seen, allowed = outputs(rows, model.x)
            allowed = allowed + model.noise
            if model.carries:
                seen, allowed = outputs(rows + 1, slice(model.following, None))
            recorded = data.states[rows + 1]
            ratios = np.abs(seen - recorded) / (allowed + 1e-8 * (1 + np.abs(seen)))
            ratios[np.isnan(recorded)] = 0
            done = known[rows + 1]
            residuals[rows[done]] = np.nan_to_num(ratios[done].max(axis=1), nan=np.inf)
            rows, z, spread = rows[~done] + 1, z[~done], spread[~done]
    return residuals
