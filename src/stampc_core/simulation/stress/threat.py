"""The limit that a plant is about to come nearest to, and what would take it nearer."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.simulation.stress.uncertainty import LOOKAHEAD, UncertaintyModel

_MOST_STEPS = 10


class Threat:
    """Looks ahead with the input held, until the nearest limit is passed or begins to recede."""

    def __init__(self, model: UncertaintyModel, state: Array, applied: Array) -> None:
        self._model, self._state, self._applied = model, state, applied
        (path,) = model.nominal_paths(state[None], applied, _MOST_STEPS)
        margins = np.nan_to_num(model.margins.at(path, applied), nan=np.inf)
        self._row = int(margins[0].argmin())
        margin = margins[:, self._row]
        over = np.append((margin[1:] >= margin[:-1]) | (margin[:-1] <= 0), True)
        self._steps = max(int(over.argmax()) + 1, LOOKAHEAD)

    def harm(self, parameters: Array, disturbances: Array) -> Array:
        """Return a number for each candidate, which is larger the nearer it comes to the limit."""
        return self._harm_of(
            self._model.paths(self._state, self._applied, parameters, disturbances, self._steps)
        )

    def worst_corner(self) -> tuple[Array, Array]:
        """Return the parameters and the disturbances that do the most harm, to first order."""
        model = self._model
        sets, count = (model.parameters, model.disturbances), len(model.problem.parameters)
        nudges = 1e-3 * np.concatenate([each.upper - each.lower for each in sets])
        points = np.concatenate(model.nominal) + np.vstack([0 * nudges, np.diag(nudges)])
        harm = self.harm(points[:, :count], points[:, count:])
        slope = (harm[1:] - harm[0]) / np.where(nudges > 0, nudges, 1)
        return sets[0].extreme(slope[None, :count])[0], sets[1].extreme(slope[None, count:])[0]

    def hiding_noise(self) -> Array:
        """Return the sensor errors that make the limit seem furthest away."""
        bound: Array = self._model.noise
        return self._hiding_signs(bound) * bound

    def hiding_offsets(self) -> Array:
        """Return the offsets of the readings that make the limit seem furthest away."""
        problem = self._model.problem
        moves = self._model.nominal_paths(self._state[None], self._applied, 1)[0, 0] - self._state
        offset = problem.settings.sample_offset
        return self._hiding_signs(moves * offset / problem.period) * offset

    def worst_latency(self, previous: Array) -> float:
        """Return the longest latency if the previous input does more harm, and otherwise none."""
        held, changed = (
            self._harm_of(self._model.nominal_paths(self._state[None], input, self._steps))[0]
            for input in (previous, self._applied)
        )
        return self._model.problem.settings.latency if held >= changed else 0.0

    def _hiding_signs(self, errors: Array) -> Array:
        """Return 1 for each state whose error hides the limit, and -1 if its opposite does."""
        states = self._state + np.vstack([0 * errors, np.diag(errors)])
        harm = self._harm_of(self._model.nominal_paths(states, self._applied, self._steps))
        return np.where(harm[1:] < harm[0], 1.0, -1.0)

    def _harm_of(self, paths: Array) -> Array:
        margins = self._model.margins.at(paths[:, -LOOKAHEAD:], self._applied)[..., self._row]
        return np.asarray(np.nan_to_num(-margins.sum(axis=1), posinf=0, neginf=0))
