"""Judges limits and constraints between steps, on a finely integrated plant's own way."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Event
from stampc_core.numerics.kernel import Kernel
from stampc_core.problem.online import constraint_rows
from stampc_core.problem.problem import Problem
from stampc_core.runs.breaches import limit_events
from stampc_core.simulation.flow import Arc

_INSTANTS, _CLOSER = 65, 17  # along an arc, and then around each limit's worst one


class Peaks:
    """Keeps, for each step and each limit that involves a state, the instant that was worst."""

    def __init__(self, problem: Problem) -> None:
        (x, u, _, d), online = problem.dynamics.sx_in(), casadi.SX.sym("o", len(problem.online))
        rows = {
            f"{state.name} is {side} its limit {limit:g}": sign * (x[index] - limit)
            for index, state in enumerate(problem.states)
            for side, sign, limit in (("above", 1, state.max), ("below", -1, state.min))
            if math.isfinite(limit)
        }
        self._boxes = len(rows)
        values = constraint_rows(problem, x, u, 0 * d, online)
        labels = problem.constraints.labels if problem.constraints else ()
        limits = [*rows.items()] + [
            (f"the constraint {label} is broken", values[index])
            for index, label in enumerate(labels)
            if casadi.depends_on(values[index], x)
        ]
        self._labels = [label for label, _ in limits]
        column = casadi.densify(casadi.vertcat(casadi.SX(0, 1), *(row for _, row in limits)))
        function = casadi.Function("limits", [x, u, online], [column], [*"xuo"], ["violation"])
        self._kernel = Kernel(function, batched=("x",), capacity=128)
        self._width = x.numel() + u.numel()
        self._points: list[Array] = []
        self._violations: list[Array] = []

    @property
    def points(self) -> Array:
        """The state and then the input at those instants, (steps, limits, states + inputs)."""
        return np.array(self._points).reshape(len(self._points), len(self._labels), self._width)

    def observe(self, arcs: Sequence[Arc], online: Array) -> None:
        """Look along the next step, under the online values that were in force in it."""
        if not self._labels:
            return
        violations, points = map(
            np.array, zip(*(self._worst(a, online) for a in arcs), strict=True)
        )
        worst = violations.argmax(axis=0), np.arange(len(self._labels))
        ends = np.array([arcs[0].states(np.zeros(1))[:, 0], arcs[-1].last])
        at_steps = self._kernel(ends, arcs[-1].input, online)[0].max(axis=0)
        # A state that is furthest out at a step is reported there.
        is_known = (worst[1] < self._boxes) & (violations[worst] <= at_steps + 1e-12)
        self._violations.append(np.where(is_known, 0, violations[worst]))
        self._points.append(points[worst])

    def events(self) -> Iterator[Event]:
        """Yield one event for each stretch of steps within which a limit was passed."""
        table = np.array(self._violations).reshape(len(self._violations), len(self._labels))
        for label, violation in zip(self._labels, table.T, strict=True):
            yield from limit_events(f"{label} between steps", violation)

    def _worst(self, arc: Arc, online: Array) -> tuple[Array, Array]:
        """Return each limit's largest violation on an arc, and the state and the input there."""
        times, spacing = np.linspace(arc.begin, arc.end, _INSTANTS, retstep=True)
        _, values = self._at(arc, times, online)
        around = times[values.argmax(axis=0), None] + spacing * np.linspace(-1, 1, _CLOSER)
        states, values = self._at(arc, np.unique(around.clip(arc.begin, arc.end)), online)
        inputs = np.tile(arc.input, (len(self._labels), 1))
        return values.max(axis=0), np.hstack([states[values.argmax(axis=0)], inputs])

    def _at(self, arc: Arc, times: Array, online: Array) -> tuple[Array, Array]:
        states = arc.states(times).T
        (values,) = self._kernel(states, arc.input, online)
        return states, np.where(np.isnan(values), -np.inf, values)
