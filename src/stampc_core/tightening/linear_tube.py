"""What the uncertainty does to a path under Riccati feedback, to first order."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stampc_core.arrays import Array
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import LinearLaw, Policy
from stampc_core.problem.problem import Setpoint
from stampc_core.tightening.nominal import NominalProblem, Path
from stampc_core.tightening.observer import through_observer
from stampc_core.tightening.regulator import Feedback

_CLIMBS = 3
_FADING = 0.2  # of an input's size


class LinearTube:
    """The gains along a path, and its tube and worst case for any number of open-loop stages.

    An observer's prediction counts as further states, and its next value as further inputs.
    """

    def __init__(
        self, problem: NominalProblem, path: Path, feedback: Feedback, forecast: Forecast
    ) -> None:
        self._problem, self.path, self._forecast = problem, path, forecast
        self._widths: dict[int, Array] = {}
        self._latest: tuple[int, Array] = -1, np.empty(0)
        self._slopes, self._feedback = problem.step_slopes(path), feedback
        self._estimated = count = problem.stages.estimated
        self._states, self._width = problem.layout.states + count, problem.width + 2 * count

    @cached_property
    def gains(self) -> Array:
        """K for each stage."""
        problem, slopes = self._problem, self._slopes
        ending, seen = problem.stages.ending, self.path.output_slopes[..., : problem.width]
        weights = self._feedback.weight + seen.transpose(0, 2, 1) @ seen
        # The target's cost to go is first carried to the steady state where the path ends.
        held = np.pad(ending.settling, (0, problem.layout.inputs), constant_values=True)
        resting, there = (
            np.broadcast_to(each[-1] * mask, each.shape)
            for each, mask in ((slopes, held), (weights, np.outer(held, held)))
        )
        last, _, _ = problem.stages.riccati(self._feedback.cost_to_go, resting, there)
        gains = problem.stages.riccati(last, slopes, weights)[1]
        gains[-1][:, ~ending.settling] = 0
        return gains if ending.rest is None else self._for_rest(gains, ending.rest)

    def _for_rest(self, gains: Array, rest: Array) -> Array:
        """End with the braking law, and let an input that rests on a limit come to it.

        Feedback needs room both ways. So such an input gets less of it as the path nears the
        limit, and none in the tail.
        """
        regulator, states = self._problem.regulator, self._problem.layout.states
        sizes, applied = regulator.sizes[states:], self.path.points[:, states : len(rest)]
        shares = (np.abs(applied - rest[states:]) / (_FADING * sizes)).clip(max=1)
        gains[-1], shares[self._problem.layout.horizon :] = regulator.design.braking, 0
        gains *= np.where(self._problem.stages.rests_on_limit, shares, 1)[..., None]
        return gains

    @cached_property
    def _applied(self) -> Array:
        """The gains from what the feedback sees, through the observer if there is one."""
        problem, ending = self._problem, self._problem.stages.ending
        if problem.stages.observer is None:
            return self.gains
        corrections = np.array(problem.stages.observer.gains(problem.regulator))
        is_last = np.arange(len(self.gains)) == len(self.gains) - 1
        gains = through_observer(self.gains, self._slopes, corrections[is_last.astype(int)])
        inputs, settling = problem.layout.inputs, ending.with_estimate(self._estimated).settling
        gains[-1][:, ~settling] = gains[-1, inputs:][~settling[: self._estimated]] = 0
        if ending.rest is not None:  # braking acts only on what is read exactly
            gains[-1] = np.pad(self.gains[-1], (0, self._estimated))
        return gains

    def _padded(self, slopes: Array) -> Array:
        """Give slopes in (x, u, w) zero columns for the observer."""
        count, problem = self._estimated, self._problem
        places = [problem.layout.states] * count + [problem.width] * count
        return np.insert(slopes, places, 0, axis=-1) if count else slopes

    def last_loop(self) -> tuple[Array, Array]:
        """Return a step of the loop under the last law, and what gives (x, u) from its state."""
        layout, gain = self._problem.layout, self._applied[-1]
        seen = np.vstack([np.eye(layout.states, self._states), gain[: layout.inputs]])
        return np.vstack([self._slopes[-1] @ seen, gain[layout.inputs :]]), seen

    def policy(self, open_loop: int) -> Policy:
        """Return the policy that follows the path, and then stays at its last point."""
        points, states = self._padded(self.path.points), self._states
        path, offsets = points[:, :states], points[:, states : self._width]
        rest = self._problem.stages.ending.rest
        last = np.split(points[-1, : self._width] if rest is None else self._padded(rest), [states])
        law = LinearLaw(Setpoint(*last), self._applied[-1])
        return Policy(path[:-1], offsets[:-1], self._applied[:-1], open_loop, law)

    def widths(self, open_loop: int) -> Array:
        """Return how far each stage's (u, g, x+) may lie from the path's."""
        layout, stages = self._problem.layout, len(self._slopes)
        if self._generators is None:
            return np.zeros((stages, layout.stage_rows))
        if open_loop not in self._widths:
            inputs, limited, width = layout.inputs, layout.constraints, self._problem.width
            seen = np.empty((stages, inputs + limited, width + layout.uncertain))
            seen[:, :inputs] = np.eye(inputs, seen.shape[2], layout.states)
            seen[:, inputs:] = self.path.slopes[:, :limited]
            states = self._responses(open_loop, stages)
            rows = self._effects(seen, states, open_loop), states[1:, : layout.states]
            ones = np.ones(states.shape[2])
            self._widths[open_loop] = np.concatenate([np.abs(each) @ ones for each in rows], axis=1)
        return self._widths[open_loop]

    def parameter_effects(self) -> Array:
        """Return how much each parameter moves the states, against their sizes."""
        layout, sizes = self._problem.layout, self._problem.regulator.sizes
        slopes = self.path.slopes[:, layout.constraints :, len(sizes) :][..., : layout.parameters]
        effects = np.abs(slopes) * self._forecast.zonotopes.shared[:, None]
        return np.asarray((1 / sizes[: layout.states]) @ effects.sum(axis=0))

    def worst_cost(
        self, interval: int, open_loop: int, beta: float, off_path: bool = False
    ) -> float:
        """Search the vertices of the uncertainty for the largest cost over the horizon.

        With `off_path`, the cost is measured from the path itself.
        """
        problem, horizon = self._problem, self._problem.layout.horizon
        stage, terminal = problem.regulator.roots[0], problem.aims.root
        discounts = np.ones((horizon, 1))
        discounts[:interval] = beta**-0.5
        nominal = np.append(discounts * self._residuals[0], self._residuals[1]) * (not off_path)
        if self._generators is None:
            return float(nominal @ nominal)
        seen = np.zeros((horizon, len(stage), len(stage) + problem.layout.uncertain))
        seen[..., : len(stage)] = stage
        seen = discounts[..., None] * np.concatenate(
            [seen, self.path.output_slopes[:horizon]], axis=1
        )
        states = self._responses(open_loop, horizon)
        effects = self._effects(seen, states, open_loop).reshape(-1, states.shape[2])
        effects = np.concatenate([effects, terminal @ states[-1, : problem.layout.states]])
        gram, pull = effects.T @ effects, nominal @ effects
        lengths = gram.diagonal()
        # At a target the generators are alike and the pull is zero. Rounding must not break ties.
        tie = 1e-6 * lengths.max()
        longest = gram[(lengths >= lengths.max() - tie).argmax()]
        slopes = np.array([pull, longest, -longest, lengths])
        for _ in range(_CLIMBS):
            vertices = np.copysign(1, slopes + tie)
            slopes = vertices @ gram + pull
        return float(nominal @ nominal + (vertices * (slopes + pull)).sum(axis=1).max())

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        """The path's own terms of the cost, before they are squared: the stages', and the end's."""
        problem, path, aims = self._problem, self.path, self._problem.aims
        horizon, stage = problem.layout.horizon, problem.regulator.roots[0]
        errors = (path.points[:horizon, : problem.width] - aims.points[:horizon]) @ stage.T
        last = aims.root @ (path.following[horizon - 1] - aims.centres[horizon])
        return np.concatenate([errors, path.output_errors[:horizon]], axis=1), last

    @cached_property
    def _generators(self) -> tuple[Array, Array] | None:
        """What each generator adds to its stage's (x, u, w), or None if nothing is uncertain.

        The generators are the parameters, then the first sample's errors, and then stage by stage
        the errors that the feedback sees and the rest of w. Returns the parameters' part, and the
        part that is each stage's own, both as (stages, size of (x, u, w), generators).
        """
        layout, stages, is_noisy = (
            self._problem.layout,
            len(self._slopes),
            self._problem.stages.is_noisy,
        )
        if not (layout.uncertain or self._problem.stages.is_uncertain.any()):
            return None
        w, width, count = self._forecast.zonotopes, self._width, layout.parameters
        rounding = 1e-6 * (w.upper - w.lower) + 1e-9 * np.abs(w.centre) + 1e-90
        varying = np.flatnonzero((w.own > rounding).any(axis=0))
        shared = np.zeros((stages, width + layout.uncertain, count))
        shared[:, width + np.arange(count), np.arange(count)] = w.shared
        own = np.zeros((*shared.shape[:2], layout.noisy + len(varying)))
        own[:, width + varying, layout.noisy + np.arange(len(varying))] = w.own[:, varying]
        fed_back = self._applied[..., : layout.states] * self._reading_errors()[:, None]
        own[:, self._states : width, : layout.noisy] = fed_back[..., is_noisy]
        return (shared, own) if self._first + own.shape[2] else None

    @cached_property
    def _first(self) -> int:
        """The number of generators before those of the stages."""
        return self._problem.layout.parameters + int(self._problem.stages.is_uncertain.sum())

    def _reading_errors(self) -> Array:
        """Return about how far each stage's readings may be off."""
        problem, model = self._problem, self._problem.regulator.design.model
        errors = (problem.stages.noise + self._forecast.errors(problem.layout.states)[1])[None]
        if model.settings.sample_offset:
            moves = np.abs(self.path.rows[:, -problem.layout.states :])
            moves[1:] = np.maximum(moves[1:], moves[:-1])
            errors = errors + model.settings.sample_offset / model.period * moves
        return np.asarray(errors)

    def _direct(self, seen: Array, open_loop: int, effects: Array) -> Array:
        """Add each generator's direct effect on `seen @ (x, u, w)` to `effects`, and return it."""
        assert self._generators is not None
        layout, stages = self._problem.layout, len(seen)
        shared, own = (seen @ each[:stages] for each in self._generators)
        own[:open_loop, :, : layout.noisy] = 0
        effects[..., : layout.parameters] += shared
        first, added, every = self._first, own.shape[2], np.arange(stages)
        columns = first + added * every[:, None] + np.arange(added)
        effects[every[:, None], :, columns] += own.transpose(0, 2, 1)
        return effects

    def _closed(self, seen: Array, open_loop: int) -> Array:
        """Turn slopes in (x, u, ...) into slopes in x under the feedback."""
        states, width = self._states, self._width
        closed = seen[..., :states].copy()
        closed[open_loop:] += (
            seen[open_loop:, :, states:width] @ self._applied[open_loop : len(seen)]
        )
        return closed

    def _effects(self, seen: Array, states: Array, open_loop: int) -> Array:
        """Return each generator's effect on `seen @ (x, u, w)`, (stages, rows, generators)."""
        seen = self._padded(seen)
        return self._direct(seen, open_loop, self._closed(seen, open_loop) @ states[:-1])

    def _responses(self, open_loop: int, stages: int) -> Array:
        """Return each generator's effect on the first state and on so many later ones."""
        assert self._generators is not None
        layout, count = self._problem.layout, self._estimated
        first, added = self._first, self._generators[1].shape[2]
        if open_loop == self._latest[0] and stages < len(self._latest[1]):
            return self._latest[1][: stages + 1, :, : first + stages * added]
        states = np.zeros((stages + 1, self._states, first + stages * added))
        radius = np.diag(self._problem.origin.radius)[:, self._problem.stages.is_uncertain]
        states[0, : layout.states, layout.parameters : first] = radius
        steps = self._padded(self.path.slopes[:stages, layout.constraints :])
        if count:
            passed_on = np.eye(count, steps.shape[2], self._width - count)
            steps = np.concatenate([steps, np.tile(passed_on, (stages, 1, 1))], axis=1)
        self._direct(steps, open_loop, states[1:])
        for before, after, step in zip(
            states, states[1:], self._closed(steps, open_loop), strict=False
        ):
            after += step.dot(before)
        self._latest = open_loop, states
        return states
