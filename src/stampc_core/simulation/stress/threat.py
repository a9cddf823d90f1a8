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
        bound = self._model.noise
        states = self._state + np.vstack([0 * bound, np.diag(bound)])
        harm = self._harm_of(self._model.nominal_paths(states, self._applied, self._steps))
        return np.where(harm[1:] < harm[0], bound, -bound)

    def _harm_of(self, paths: Array) -> Array:
        margins = self._model.margins.at(paths[:, -LOOKAHEAD:], self._applied)[..., self._row]
        return np.asarray(np.nan_to_num(-margins.sum(axis=1), posinf=0, neginf=0))
