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
from stampc_core.problem.problem import ranges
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


class NominalMpc:
    """Multiple shooting on SX, warm-started from the shifted solution and its multipliers."""

    def __init__(self, problem):
        states, inputs, horizon = len(problem.states), len(problem.inputs), problem.settings.horizon
        x, before = casadi.SX.sym("start", states), casadi.SX.sym("before", inputs)
        wanted = casadi.SX.sym("wanted", len(signal_names(problem)), horizon + 1)
        steady, last = casadi.SX.sym("steady", inputs), casadi.SX.sym("last", states)
        terminal = casadi.SX.sym("terminal", states + inputs, states + inputs)
        known = casadi.vertcat(x, before, casadi.vec(wanted), last, steady, casadi.vec(terminal))
        plan = casadi.SX.sym("plan", inputs + states, horizon)  # an input, and the state after it
        v, d = nominal_uncertainty(problem)
        rates = judging.rate_limits(problem)
        limited = np.flatnonzero(np.isfinite(rates)).tolist()
        weights = problem.Q, problem.R, np.diag(judging.rate_weights(problem))
        cost, rows = 0, []
        for stage in range(horizon):
            u, following = plan[:inputs, stage], plan[inputs:, stage]
            target = wanted[:states, stage]
            if outputs := problem.outputs:
                misses = outputs.function(x, u, v) - wanted[states:, stage]
                cost += casadi.dot(outputs.weights, misses**2)
            for weight, error in zip(weights, (x - target, u - steady, u - before), strict=True):
                cost += casadi.bilin(casadi.sparsify(casadi.DM(weight)), error, error)
            rows += [following - problem.dynamics(x, u, v, d)]
            rows += [u[index] - before[index] for index in limited]
            if problem.constraints:
                # A constraint on states alone holds from the next state: the sample cannot change.
                now, later = (problem.constraints.function(at, u, d) for at in (x, following))
                for index in range(now.numel()):
                    rows.append((now if casadi.depends_on(now[index], u) else later)[index])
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
        self._problem, self._before, self._guess = problem, problem.setpoint.input, None
        self.failures, self._pose = 0, problem.setpoint.state
        self.aim(problem.setpoint)

    def aim(self, setpoint):
        """Regulate to this setpoint from now on."""
        weight = terminal_weight(self._problem, setpoint)
        self._setpoint, self._aim = setpoint, np.append(setpoint.input, weight)
        self.preview(0)

    def _last(self, wanted):
        """Return the state that the terminal cost is measured from: one with these outputs."""
        problem, states = self._problem, len(self._problem.states)
        if problem.outputs is None:
            return wanted
        weights = np.sqrt(np.append(problem.Q.diagonal(), problem.outputs.weights))

        def errors(state):
            return weights * (judging.signals(problem, state, self._setpoint.input) - wanted)

        self._pose = least_squares(errors, self._pose, xtol=1e-10).x
        return self._pose[:states]

    def preview(self, step):
        """Take the reference from this step on. It is not timed as part of the step."""
        steps = range(step, step + self._problem.settings.horizon + 1)
        wanted = judging.references(self._problem, self._setpoint, steps)
        self._wanted = np.append(wanted, self._last(wanted[-1]))

    def step(self, state):
        """Return the input for this sample. After a failed solve it is IPOPT's last iterate."""
        horizon, inputs = self._problem.settings.horizon, self._problem.inputs
        known = np.concatenate([state, self._before, self._wanted, self._aim])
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


def run_nominal(problem):
    """Run the baseline against the problem's simulation."""
    if problem.settings.delay_steps:
        raise ValueError("the baseline does not model delay_steps")
    controller, plant, aimed = NominalMpc(problem), SimulatedPlant(problem), problem.setpoint
    states, inputs, seconds = [plant.state], [], []
    for step, setpoint in enumerate(judging.schedule(problem)[:-1]):
        if setpoint is not aimed:
            controller.aim(aimed := setpoint)
        controller.preview(step)
        began = time.perf_counter()
        inputs.append(controller.step(plant.measure()))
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
