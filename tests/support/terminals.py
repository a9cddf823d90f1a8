"""Judges a terminal set by brute force, without any of the code that proves one."""

import numpy as np

from stampc_core.problem.problem import ranges


def assert_sampled_safety(problem, count=4000):
    """Check states, inputs, constraints and invariance on the boundary of a terminal set."""
    terminal, setpoint, random = problem.terminal, problem.setpoint, np.random.default_rng(1)
    z = random.standard_normal((len(terminal.P), count))
    z /= np.linalg.norm(z, axis=0)
    offset = np.linalg.solve(np.linalg.cholesky(terminal.P / terminal.level).T, z)
    x, u = setpoint.state[:, None] + offset, setpoint.input[:, None] + terminal.K @ offset
    v, d = (
        np.where(random.random((len(low), count)) < 0.5, low[:, None], high[:, None])
        for low, high in (ranges(problem.parameters), ranges(problem.disturbances))
    )
    for values, variables in ((x, problem.states), (u, problem.inputs)):
        low, high = ranges(variables)
        assert np.all((low <= values.T) & (high >= values.T))
    if problem.constraints:
        assert problem.constraints.function(x, u, d).full().max() <= 0
    following = problem.dynamics(x, u, v, d).full() - setpoint.state[:, None]
    assert (following * (terminal.P @ following)).sum(axis=0).max() <= terminal.level
