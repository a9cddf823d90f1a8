"""The model as a function of one step's unknowns.

The unknowns are z = (x, v, d, delta, ...): the true state, the parameters, the disturbances and
what moves the parameters. Consecutive steps must satisfy (x, v)+ = G(z, u). A continuous plant adds
its latency and its error of integration. Readings made between the steps add y = H(z, u).
"""

from __future__ import annotations

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.flow import displacement, late_start
from stampc_core.problem.integration_error import error_curve, integration_error
from stampc_core.problem.problem import Problem, initial_ranges, is_measured, noise_bounds, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.timing import is_continuous

INPUTS_SEEN = 3
"""A row depends on its own step's input, and on the two before."""

_FASTER = 1.5  # than at the first guess, the plant may move in a step


class StepModel:
    """G and H, their Jacobian, and the declared range of each unknown.

    Args:
        truth: Whether the recorded states are the true ones, and not readings.
        oldest: The largest |age| of any reading, in seconds.

    Attributes:
        x, v, d, delta: Where each kind of unknown lies in z.
        disturbances: `d`, and any that acts between a reading and its step.
        centre: The nominal z, with x zero. The disturbance bounds are scaled about it.
        is_continuous: Whether the plant moves on between the steps.
        carries: Whether the readings must equal H, and so are no bounds on x itself.
        noise: The bound on a recorded value's error. For a state that is not measured, the only
            such value is the middle of `initial`.
        following: The number of G's outputs. H's come after them.
    """

    def __init__(self, problem: Problem, truth: bool, oldest: float = 0.0) -> None:
        self.problem, settings = problem, problem.settings
        self.is_continuous = is_continuous(problem) or oldest > 0
        self._span = oldest + settings.sample_offset
        self.carries = self._span > 0 and not truth
        initial = np.diff(initial_ranges(problem))[:, 0] / 2
        self.noise = np.where(is_measured(problem), noise_bounds(problem), initial) * (not truth)
        parts = self._ranges(noise_bounds(problem) * (not truth))
        self.lower, self.upper = (
            np.concatenate(side) for side in zip(*parts.values(), strict=True)
        )
        ends = np.cumsum([0, *(len(low) for low, _ in parts.values())]).tolist()
        self._places = places = dict(zip(parts, map(slice, ends, ends[1:]), strict=True))
        self.x, self.v, self.d, self.delta = (places[it] for it in ("x", "v", "d", "delta"))
        self.disturbances = [places[it] for it in ("d", "reading d") if it in places]
        self.centre = (self.lower + self.upper) / 2
        self.centre[self.v], nominal = nominal_uncertainty(problem)
        for place in self.disturbances:
            self.centre[place] = nominal
        self.radius = (self.upper - self.lower) / 2
        self.following = len(problem.states) + len(problem.parameters)
        self.outputs = self.following + self.carries * len(problem.states)
        self._kernel = row_by_row(self._build())
        self._errors = row_by_row(self._build_errors()) if self.is_continuous else None

    def bounds(self, guess: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the range of z in each row. A slow step has less error of integration."""
        lower, upper = (np.tile(side, (len(guess), 1)) for side in (self.lower, self.upper))
        if self._errors is not None:
            errors = np.fmin(self._errors(guess, inputs[:, 0])[0], integration_error(self.problem))
            place = self._places["integration"]
            lower[:, place], upper[:, place] = _within(errors)
            if self.carries:
                place, share = self._places["noise"], self._span / self.problem.period
                # An early reading lies in the step before.
                errors = np.maximum(errors, np.roll(errors, 1, axis=0))
                lower[:, place], upper[:, place] = _within(self.noise + share * errors)
        return lower, upper

    def step(self, z: Array, inputs: Array, ages: Array, gaps: Array) -> tuple[Array, Array]:
        """Return the outputs and their Jacobian for each row.

        Args:
            inputs: (rows, INPUTS_SEEN, inputs), the newest first.
            gaps: The steps to the next row.
        """
        value, slope = self._kernel(z, inputs.reshape(len(z), -1), ages, gaps[:, None])
        return value, slope.reshape(len(z), self.outputs, len(self.centre))

    def _ranges(self, noise: Array) -> dict[str, tuple[Array, Array]]:
        problem, settings = self.problem, self.problem.settings
        v_low, v_high = ranges(problem.parameters)
        if problem.drift is None:
            rates = [np.inf if p.rate is None else p.rate for p in problem.parameters]
            moves = _within(np.minimum(rates, v_high - v_low))
        else:
            moves = ranges(problem.drift.variables)
        d = ranges(problem.disturbances)
        parts = {"x": _within(noise), "v": (v_low, v_high), "d": d, "delta": moves}
        if self.is_continuous:
            parts["integration"] = _within(integration_error(problem))
        if settings.latency:
            parts["latency"] = np.zeros(1), np.array([settings.latency])
        if self.carries:
            share = self._span / problem.period
            parts["noise"] = _within(self.noise + share * integration_error(problem))
            parts["reading d"] = d
        if self.carries and settings.sample_offset:
            parts["offset"] = _within(np.full(len(noise), settings.sample_offset))
        if self.carries and (settings.latency or settings.sample_offset):
            parts["forward"] = parts["back"] = np.zeros(len(noise)), np.ones(len(noise))
        return parts

    def _build(self) -> casadi.Function:
        problem = self.problem
        z, gap = SX.sym("z", len(self.centre)), SX.sym("gap")
        inputs = SX.sym("u", len(problem.inputs), INPUTS_SEEN)
        ages = SX.sym("ages", len(problem.states))
        known = {name: z[place, 0] for name, place in self._places.items()}
        x, v, d, delta = (known[name] for name in ("x", "v", "d", "delta"))
        if "latency" in known:
            x = late_start(problem, x, inputs[:, 1], inputs[:, 0], v, d, known["latency"])
        state = problem.dynamics(x, inputs[:, 0], v, d) + known.get("integration", 0)
        moved = v + gap * delta if problem.drift is None else problem.drift.function(v, delta)
        readings = self._readings(known, inputs, ages) if self.carries else []
        value = casadi.vertcat(state, moved, *readings)
        outputs = [casadi.densify(value), casadi.densify(casadi.jacobian(value, z).T)]
        return casadi.Function("model_validation", [z, casadi.vec(inputs), ages, gap], outputs)

    def _build_errors(self) -> casadi.Function:
        z, u = SX.sym("z", len(self.centre)), SX.sym("u", len(self.problem.inputs))
        x, v, d = (z[place, 0] for place in (self.x, self.v, self.d))
        moves = _FASTER * casadi.fabs(self.problem.dynamics(x, u, v, d) - x)
        return casadi.Function("errors", [z, u], [casadi.densify(error_curve(self.problem)(moves))])

    def _readings(self, known: dict[str, SX], inputs: SX, ages: SX) -> list[SX]:
        """Follow the plant from the step to the instant of each reading.

        The last step's input acts at the step, and further off the next or the one before it does.
        The time under each of those is an unknown of its own. That allows a little too much, but
        leaves H without the kinks at which a search would stall.
        """
        problem, settings = self.problem, self.problem.settings
        moved = displacement(problem, self._span, refinement=2)
        x, v, d = known["x"], known["v"], known["reading d"]

        def past_switch(time: SX, sooner: float, later: float, share: str) -> SX:
            least = casadi.fmax(time - settings.sample_offset - later, 0)
            most = casadi.fmax(time + settings.sample_offset + sooner, 0)
            return least + known.get(share, 0) * (most - least)

        forward = past_switch(-ages, 0, settings.latency, "forward")
        back = past_switch(ages - problem.period, settings.latency, 0, "back")
        first = known.get("offset", 0) - ages - forward + back
        readings = []
        for index in range(x.numel()):
            state = x
            for age, time in ((1, first), (0, forward), (2, -back)):
                state = state + moved(state, inputs[:, age], v, d, time[index])
            readings.append(state[index] + known["noise"][index])
        return readings


def _within(radius: Array) -> tuple[Array, Array]:
    return -radius, radius
