"""The stage cost as one quadratic form."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.problem.problem import Problem


def stage_weight(model: Problem) -> Array:
    """Return the symmetric W with stage cost z'Wz, for z = (x - xs, u - us) of an augmented model.

    An input's change is measured from the last remembered input, which ends the state.
    """
    states, inputs = len(model.states), len(model.inputs)
    weight = np.zeros((states + inputs, states + inputs))
    weight[:states, :states], weight[states:, states:] = model.Q, model.R
    if model.rate_weights is not None:
        if not model.remembers_inputs:
            raise ValueError("a weight on an input's change needs the augmented model")
        last = slice(states - inputs, None)
        weight[last, last] += np.kron([[1, -1], [-1, 1]], np.diag(model.rate_weights))
    return frozen(weight)
