"""The cost of a run and its distance from the limits, from its states and inputs alone.

Neither controller's own bookkeeping is used, so both are judged alike.
"""

import math

import numpy as np

from stampc_core.problem.problem import ranges
from stampc_core.problem.steady import Equilibria, nominal_uncertainty
from stampc_core.problem.tracking import output_names, signal_names


def schedule(problem):
    """Return the setpoint of each step and of the end. A target counts from when it is due."""
    equilibria, setpoint, setpoints = Equilibria(problem), problem.setpoint, []
    changes = dict(problem.simulation.targets)
    for step in range(problem.simulation.steps + 1):
        if step in changes:
            setpoint, _ = equilibria.for_target(changes[step], setpoint)
        setpoints.append(setpoint)
    return setpoints


def signals(problem, state, applied):
    """Return the states and then the outputs, at the centre of the parameters."""
    if problem.outputs is None:
        return np.array(state)
    centre = nominal_uncertainty(problem)[0]
    return np.append(state, problem.outputs.function(state, applied, centre).full())


def references(problem, setpoint, steps):
    """Return the signals' reference at some steps, or else their target."""
    rows = np.tile(signals(problem, setpoint.state, setpoint.input), (len(steps), 1))
    if problem.reference:
        places = [signal_names(problem).index(name) for name in problem.reference.names]
        rows[:, places] = problem.reference.at(problem.period * np.array(steps))
    return rows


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
    setpoints = schedule(problem)
    for step, (state, applied) in enumerate(zip(states, inputs, strict=False)):
        (wanted,), setpoint = references(problem, setpoints[step], [step]), setpoints[step]
        error, effort = signals(problem, state, applied) - wanted, applied - setpoint.input
        for index, each in enumerate(problem.states):
            error[index] = math.remainder(error[index], math.tau) if each.angle else error[index]
        error, misses = np.split(error, [len(state)])
        total += error @ problem.Q @ error + effort @ problem.R @ effort
        total += misses**2 @ problem.outputs.weights if problem.outputs else 0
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
    """Return the largest distance, at the end, from the reference, or else from the target."""
    setpoint = schedule(problem)[-1]
    aimed = [not state.free for state in problem.states] + [False] * len(output_names(problem))
    if problem.reference:
        aimed = [name in problem.reference.names for name in signal_names(problem)]
    error = signals(problem, states[-1], setpoint.input)
    error -= references(problem, setpoint, [len(states) - 1])[0]
    return float(np.abs(error)[aimed].max())
