"""The baseline of the published tasks: periodic nominal MPC, solved by IPOPT.

    python benchmarks/nominal.py FILE ...

It has the problem's model, horizon, weights and limits, the parameters at the centre of their
ranges, and the LQR's terminal cost where there is one. It sees a reference over its horizon. With
outputs, its terminal cost is about the state that fits the last reference best.
It guarantees nothing.
"""

import os
import sys
import time
from dataclasses import dataclass

os.environ.setdefault("OMP_NUM_THREADS", "1")

import casadi
import numpy as np
from scipy.linalg import block_diag, solve_discrete_are
from scipy.optimize import least_squares

import judging
from stampc_core import load_problem
from stampc_core.problem.problem import is_measured, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.tracking import output_weight, signal_names
from stampc_core.simulation.plant import SimulatedPlant

_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 1000}
# Without these, IPOPT pushes a good guess back into the interior and starts again.
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6}
_WARM |= {"warm_start_bound_push": 1e-6, "warm_start_mult_bound_push": 1e-6}


def terminal_weight(problem, setpoint):
    """Return the LQR's cost on the last state and input, or zero if no LQR is stabilising.

    The last input is a state of this LQR, since the next input's change from it may have a cost.
    """
    x, u, v, d = problem.dynamics.sx_in()
    slope = casadi.jacobian(problem.dynamics(x, u, v, d), casadi.vertcat(x, u))
    point = setpoint.state, setpoint.input, *nominal_uncertainty(problem)
    slope = casadi.Function("slope", [x, u, v, d], [slope])(*point).full()
    states, inputs, rate = x.numel(), u.numel(), np.diag(judging.rate_weights(problem))
    a = block_diag(slope[:, :states], np.zeros((inputs, inputs)))
    b = np.vstack([slope[:, states:], np.eye(inputs)])
    q, r = block_diag(problem.Q, rate), problem.R + rate
    cross = np.vstack([np.zeros((states, inputs)), -rate])
    q[:states, :states] += output_weight(problem, np.append(*point[:2]))[:states, :states]
    try:
        weight = solve_discrete_are(a, b, q, r, s=cross)
        gain = np.linalg.solve(r + b.T @ weight @ b, b.T @ weight @ a + cross.T)
    except (np.linalg.LinAlgError, ValueError):
        return np.zeros_like(a)
    return weight * (np.abs(np.linalg.eigvals(a - b @ gain)).max() < 1 - 1e-9)


class Goal:
    """What a step of a nominal controller aims at. Working it out is not timed as part of the step.

    Attributes:
        wanted: The signals' reference at each step of the horizon and at its end, in rows.
        last: The state that the terminal cost is measured from: one with the last outputs.
        weight: That of the terminal cost.
    """

    def __init__(self, problem):
        self._problem, self.setpoint, self.last = problem, None, problem.setpoint.state

    def move_to(self, step, setpoint):
        problem = self._problem
        if setpoint is not self.setpoint:
            self.setpoint, self.weight = setpoint, terminal_weight(problem, setpoint)
        steps = range(step, step + problem.settings.horizon + 1)
        self.wanted = judging.references(problem, setpoint, steps)
        if problem.outputs is None:
            self.last = self.wanted[-1]
            return
        weights = np.sqrt(np.append(problem.Q.diagonal(), problem.outputs.weights))

        def errors(state):
            return weights * (judging.signals(problem, state, setpoint.input) - self.wanted[-1])

        self.last = least_squares(errors, self.last, xtol=1e-10).x

    @property
    def packed(self):
        """The values of `goal_symbols`."""
        return np.concatenate([self.wanted.ravel(), self.last, self.setpoint.input, *self.weight])


def goal_symbols(problem, kind=casadi.SX):
    """Return a `Goal`'s `wanted` in columns, `last`, steady input and `weight`, and all as one."""
    states, inputs = len(problem.states), len(problem.inputs)
    wanted = kind.sym("wanted", len(signal_names(problem)), problem.settings.horizon + 1)
    symbols = wanted, kind.sym("last", states), kind.sym("steady", inputs)
    symbols += (kind.sym("terminal", states + inputs, states + inputs),)
    return (*symbols, casadi.vertcat(*map(casadi.vec, symbols)))


def stage_cost(problem, x, u, before, wanted, steady):
    """Return the cost of one step, which follows the input `before`."""
    states, cost = len(problem.states), 0
    if outputs := problem.outputs:
        misses = outputs.function(x, u, nominal_uncertainty(problem)[0]) - wanted[states:]
        cost += casadi.dot(outputs.weights, misses**2)
    weights = problem.Q, problem.R, np.diag(judging.rate_weights(problem))
    for weight, error in zip(weights, (x - wanted[:states], u - steady, u - before), strict=True):
        cost += casadi.bilin(casadi.sparsify(casadi.DM(weight)), error, error)
    return cost


def stage_constraints(problem, x, u, following):
    """Return a step's constraints. One on states alone is on the next, as the sample is fixed."""
    if not problem.constraints:
        return casadi.SX(0, 1)
    d = nominal_uncertainty(problem)[1]
    now, later = (problem.constraints.function(at, u, d) for at in (x, following))
    rows = range(now.numel())
    return casadi.vertcat(*((now if casadi.depends_on(now[i], u) else later)[i] for i in rows))


class NominalMpc:
    """Multiple shooting on SX, warm-started from the shifted solution and its multipliers."""

    def __init__(self, problem):
        states, inputs, horizon = len(problem.states), len(problem.inputs), problem.settings.horizon
        x, before = casadi.SX.sym("start", states), casadi.SX.sym("before", inputs)
        wanted, last, steady, terminal, goal = goal_symbols(problem)
        known = casadi.vertcat(x, before, goal)
        plan = casadi.SX.sym("plan", inputs + states, horizon)  # an input, and the state after it
        rates = judging.rate_limits(problem)
        limited = np.flatnonzero(np.isfinite(rates)).tolist()
        cost, rows = 0, []
        for stage in range(horizon):
            u, following = plan[:inputs, stage], plan[inputs:, stage]
            cost += stage_cost(problem, x, u, before, wanted[:, stage], steady)
            rows += [following - problem.dynamics(x, u, *nominal_uncertainty(problem))]
            rows += [u[index] - before[index] for index in limited]
            rows += [stage_constraints(problem, x, u, following)]
            x, before = following, u
        error = casadi.vertcat(x - last, before - steady)
        cost += casadi.bilin(terminal, error, error)

        nlp = {"x": casadi.vec(plan), "p": known, "f": cost, "g": casadi.vertcat(*rows)}
        self._cold, self._warm = (
            casadi.nlpsol("nominal", "ipopt", nlp, {"ipopt": options, "print_time": False})
            for options in (_IPOPT, _IPOPT | _WARM)
        )
        count = len(problem.constraints.labels) if problem.constraints else 0
        lower, upper = ranges(problem.inputs + problem.states)
        ends = {
            "lbx": lower,
            "ubx": upper,
            "lbg": np.concatenate([np.zeros(states), -rates[limited], np.full(count, -np.inf)]),
            "ubg": np.concatenate([np.zeros(states), rates[limited], np.zeros(count)]),
        }
        self._bounds = {key: casadi.DM(np.tile(end, horizon)) for key, end in ends.items()}
        self._problem = problem

    def reset(self, state):
        self._before, self._guess, self.failures = self._problem.setpoint.input, None, 0

    def aim(self, goal):
        self._goal = goal.packed

    def step(self, state):
        """Return the input for this sample. After a failed solve it is IPOPT's last iterate."""
        horizon, inputs = self._problem.settings.horizon, self._problem.inputs
        known = np.concatenate([state, self._before, self._goal])
        solver = self._warm if self._guess else self._cold
        guess = self._guess or {"x0": np.tile(np.concatenate([self._before, state]), horizon)}
        result = solver(p=known, **guess, **self._bounds)
        if self._guess and not solver.stats()["success"]:
            solver = self._cold
            result = solver(p=known, x0=guess["x0"], **self._bounds)
        self.failures += not solver.stats()["success"]
        stages = {key: result[key].full().reshape(horizon, -1) for key in ("x", "lam_x", "lam_g")}
        self._guess = {f"{key}0": np.append(rows[1:], rows[-1]) for key, rows in stages.items()}
        self._before = np.clip(stages["x"][0, : len(inputs)], *ranges(inputs))
        return self._before


@dataclass(frozen=True)
class NominalRun:
    """A run of the baseline, with the seconds of each step and the number of failed solves."""

    states: np.ndarray
    inputs: np.ndarray
    seconds: np.ndarray
    failures: int


def run_nominal(problem, controller=None):
    """Run the baseline, or a peer, against the problem's simulation.

    It is given the true value of each state that has no sensor, and its inputs act with no delay.
    """
    controller = controller or NominalMpc(problem)
    plant = SimulatedPlant(problem)
    goal = Goal(problem)
    states, inputs, seconds = [plant.state], [], []
    controller.reset(plant.state)
    for step, setpoint in enumerate(judging.schedule(problem)[:-1]):
        goal.move_to(step, setpoint)
        controller.aim(goal)
        sample = np.where(is_measured(problem), plant.measure(), plant.state)
        began = time.perf_counter()
        inputs.append(controller.step(sample))
        seconds.append(time.perf_counter() - began)
        plant.advance(inputs[-1])
        states.append(plant.state)
    return NominalRun(np.array(states), np.array(inputs), np.array(seconds), controller.failures)


if __name__ == "__main__":
    for problem in map(load_problem, sys.argv[1:]):
        run = run_nominal(problem)
        print(
            f"{problem.name}: cost {judging.cost(problem, run.states, run.inputs):.6g}, "
            f"median step {1e3 * np.median(run.seconds):.3g} ms, {run.failures} failed solves, "
            f"limits passed by {judging.violation(problem, run.states, run.inputs):.2g}, "
            f"final error {judging.final_error(problem, run.states):.2g}"
        )
