"""The cart's feasibility over corner sequences, by SciPy alone: a judge that shares no code."""

import itertools

import numpy as np
from scipy.optimize import minimize

P = np.array([[4.5678, 3.2018], [3.2018, 4.35]])
K = np.array([-0.7797, -1.1029])
SEQUENCES = np.array([*itertools.product([-1, 1], repeat=12)]).reshape(-1, 6, 2) * [0.15, 0.1]


def excesses(state, law, sequences):
    """Play a law (6 stages of c, a, b) and return each limit's scaled excess on each sequence."""
    x, rows = np.tile(state, (len(sequences), 1)).astype(float), []
    for (c, a, b), (friction, push) in zip(law, sequences.transpose(1, 2, 0), strict=True):
        force = c + a * (x @ K) + b * (x * x).sum(axis=1)
        position, velocity = x.T
        spring = 0.33 * np.exp(-position.clip(-50)) * position
        change = force + push - spring - (1.1 + friction) * velocity
        x = np.stack([position + 0.4 * velocity, velocity + 0.4 * change], axis=1).clip(-1e6, 1e6)
        rows += [force / 4.5 - 1, -force / 4.5 - 1, x[:, 0] / 2 - 1, -x[:, 0] / 2 - 1]
    return np.array([*rows, np.sqrt(((x @ P) * x).sum(axis=1) / 3.8) - 1])


def is_feasible(state):
    """Say whether some plan with an interval of 1 keeps every limit on all 4,096 sequences."""
    if abs(state[0] + 0.4 * state[1]) > 2:
        return False

    def law_of(z):
        return np.concatenate([z[:1], [0, 0], z[1:-1]]).reshape(6, 3)

    z, chosen = np.concatenate([[0], np.tile([0, 0.5, 0], 5), [5]]), {0, 4095}
    for _ in range(12):
        few, centre = SEQUENCES[sorted(chosen)], z
        z = minimize(
            lambda z, centre=centre: z[-1] + 1e-5 * np.sum((z - centre)[:-1] ** 2),
            z,
            method="SLSQP",
            bounds=[(-10, 10)] * 16 + [(-0.01, None)],
            constraints={
                "type": "ineq",
                "fun": lambda z, few=few: z[-1] - excesses(state, law_of(z), few).ravel(),
            },
        ).x
        every = excesses(state, law_of(z), SEQUENCES)
        if every.max() <= 1e-9:
            return True
        worst = set(every.argmax(axis=1)[every.max(axis=1) > z[-1] + 1e-5].tolist()) - chosen
        if not worst or z[-1] > 0.2:
            return False
        chosen |= worst
    return False


def coverage(controller, positions, velocities):
    """Return how many grid states get a certified plan, and the feasible ones that do not."""
    certified, missed = 0, []
    for state in itertools.product(positions, velocities):
        controller.reset()
        if controller.step(state).certified:
            certified += 1
        elif is_feasible(state):
            missed.append(state)
    return certified, missed
