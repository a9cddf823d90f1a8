"""The cost of a run and its distance from the limits, from its states and inputs alone.

Neither controller's own bookkeeping is used, so both are judged alike.
"""

import numpy as np

from stampc_core.problem.problem import ranges
from stampc_core.problem.steady import Equilibria


def schedule(problem):
    """Return the setpoint of each step and of the end. A target counts from when it is due."""
    equilibria, setpoint, setpoints = Equilibria(problem), problem.setpoint, []
    changes = dict(problem.simulation.targets)
    for step in range(problem.simulation.steps + 1):
        if step in changes:
            setpoint, _ = equilibria.for_target(changes[step], setpoint)
        setpoints.append(setpoint)
    return setpoints


def rate_weights(problem):
    """Return the weight on the square of each input's change."""
    return np.zeros(len(problem.inputs)) if problem.rate_weights is None else problem.rate_weights


def rate_limits(problem):
    """Return the most that each input may change in a step."""
    return np.array([np.inf if entry.rate is None else entry.rate for entry in problem.inputs])


def _changes(problem, inputs):
    """Return each input's change. Before a run, the steady input acts."""
    return np.diff(inputs, axis=0, prepend=problem.setpoint.input[None])


def cost(problem, states, inputs):
    """Return the sum of the stage costs."""
    total = (_changes(problem, inputs) ** 2 @ rate_weights(problem)).sum()
    for state, applied, setpoint in zip(states, inputs, schedule(problem), strict=False):
        error, effort = state - setpoint.state, applied - setpoint.input
        total += error @ problem.Q @ error + effort @ problem.R @ effort
    return float(total)


def violation(problem, states, inputs):
    """Return the most by which any limit is passed, in that limit's units, or 0."""
    amounts = [np.abs(_changes(problem, inputs)) - rate_limits(problem)]
    for values, (lower, upper) in (
        (states, ranges(problem.states)),
        (inputs, ranges(problem.inputs)),
    ):
        amounts += [lower - values, values - upper]
    if problem.constraints:
        none = np.zeros(len(problem.disturbances))
        pairs = zip(states, inputs, strict=False)
        amounts += [problem.constraints.function(x, u, none).full() for x, u in pairs]
    return float(np.max([np.max(amount, initial=0) for amount in amounts]))


def final_error(problem, states):
    """Return the largest distance, at the end, of a state that has a target from that target."""
    aimed = [not state.free for state in problem.states]
    return float(np.abs(states[-1] - schedule(problem)[-1].state)[aimed].max())
