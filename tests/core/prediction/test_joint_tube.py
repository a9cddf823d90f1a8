from __future__ import annotations

import re
from dataclasses import replace

import casadi
import mpmath
import numpy as np
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st

from stampc_core.arrays import Matrix, Vector
from stampc_core.numerics.translation import translated
from stampc_core.prediction.image import stage_enclosure
from stampc_core.prediction.joint_tube import JointTube, box_radius
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import policy_function
from support.graphs import exact, expression, trees
from support.problems import cart

CART = cart("controller.horizon=3", "controller.max_interval=1")
POLICY = policy_function(2, 1, is_curved=True)


@translated
def enclosed(tube: JointTube, state: Vector, lower: Vector, upper: Vector, policy: Matrix):
    return tube.of(state, state, lower, upper, policy)


@settings(
    max_examples=60,
    deadline=None,
    derandomize=True,
    phases=[Phase.generate],  # shrinking a failure would take minutes
    suppress_health_check=[*HealthCheck],
)
@given(first=trees(5), second=trees(5), seed=st.integers(0, 2**32))
def test_trajectories_of_a_random_model_stay_in_the_tube(first, second, seed):
    z, random = casadi.SX.sym("z", 5), np.random.default_rng(seed)
    following = 0.5 * z[:2] + 0.1 * casadi.vertcat(expression(first, z), expression(second, z))
    following += casadi.vertcat(0.3, 0.2 * z[2] + z[3] * z[4])
    assume(not re.search("nan|inf", str(following)))
    dynamics = casadi.Function("dynamics", [z[:2], z[2], z[3], z[4]], [following])
    problem = replace(CART, dynamics=dynamics)

    state, policy = random.uniform(0.3, 0.8, 2), random.uniform(0, 0.3, (3, 6))
    lower = random.uniform(0.3, 0.6, (3, 2))
    upper = lower + random.choice([0, 1e-9, 0.02, 0.3])
    tube = JointTube(Layout.of(problem), stage_enclosure(problem))
    centre, generators, lo, hi = enclosed(tube, state, lower.ravel(), upper.ravel(), policy)
    assume(np.isfinite(generators).all())
    own = np.ravel([tube.layout.columns(stage) + 1 + np.arange(2) for stage in range(3)])
    remainder = np.abs(np.delete(generators, own, axis=1)).sum(axis=1) * (1 + 1e-14)

    for shares in (*random.integers(0, 2, (3, 3, 2)), *random.random((3, 3, 2))):
        w, x, rows = np.clip(lower + shares * (upper - lower), lower, upper), state, []
        for coefficients, (v, d) in zip(policy, w, strict=True):
            u = exact(POLICY, x, coefficients)
            x = exact(dynamics, x, u, [v], [d])
            rows += [*u, *x]
        with mpmath.workprec(400):
            middle, radius = 0.5 * (lower + upper).ravel(), box_radius(lower, upper).ravel()
            t = [(mpmath.mpf(a) - b) / c for a, b, c in zip(w.ravel(), middle, radius, strict=True)]
            for row, truth in enumerate(rows):
                assert lo[row] <= truth <= hi[row]
                linear = centre[row] + mpmath.fdot(generators[row, own], t)
                assert abs(truth - linear) <= remainder[row]
