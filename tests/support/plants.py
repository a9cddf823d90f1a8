"""Plants written in NumPy, which share no code with the controller's models.

Each maps (x, u, v, d) to the next state. Any argument may have leading axes for a batch.
"""

import numpy as np


def cart(x, u, v, d):
    position, velocity = np.moveaxis(x, -1, 0)
    spring = 0.33 * np.exp(-position) * position
    force = u[..., 0] + d[..., 0] - spring - (1.1 + v[..., 0]) * velocity
    return np.stack(np.broadcast_arrays(position + 0.4 * velocity, velocity + 0.4 * force), axis=-1)


def hoist(x, u, v, d):
    height, speed = np.moveaxis(x, -1, 0)
    drag = 0.3 * speed * np.hypot(speed, 0.1)
    acceleration = (1 + v[..., 0]) * (9.81 + u[..., 0]) - 9.81 - drag + d[..., 0]
    return np.stack(np.broadcast_arrays(height + 0.1 * speed, speed + 0.1 * acceleration), axis=-1)


def jumping_load(x, u, v, d):
    return 0.2 * x + u + v


def split_proof(x, u, v, d):
    return x + u + 0.02 * d / (1.5 + np.sin(2 * d))
