"""Ordinary MPC for a stampc problem: do-mpc, and the fastest solvers that CasADi offers.

Each has the problem's model, horizon, costs and limits, at the centre of its uncertainty, and no
terminal set. `step(state)` returns one input.
"""

import warnings

import casadi
import numpy as np

from stampc_core.problem.problem import ranges

# do-mpc calls NumPy on CasADi's values, which CasADi remarks on.
warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)

# This compiles in the working directory.
_JIT = {"jit": True, "compiler": "shell", "jit_cleanup": False}
_JIT["jit_options"] = {"flags": ["-O2", "-march=native"], "cleanup": False}


def _centres(problem):
    return [np.mean(ranges(group), axis=0) for group in (problem.parameters, problem.disturbances)]


class DoMpc:
    """do-mpc with its default solver. `branchings` steps branch over the uncertainty's corners."""

    def __init__(self, problem, terminal_weight, branchings=0):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it lists the optional features that are not installed
            import do_mpc

        model = do_mpc.model.Model("discrete")
        x = model.set_variable("_x", "x", (len(problem.states), 1))
        u = model.set_variable("_u", "u", (len(problem.inputs), 1))
        target = model.set_variable("_tvp", "target", (len(problem.states), 1))
        uncertain = [*problem.parameters, *problem.disturbances]
        w = casadi.vertcat(*(model.set_variable("_p", entry.name) for entry in uncertain))
        v, d = w[: len(problem.parameters), 0], w[len(problem.parameters) :, 0]
        model.set_rhs("x", problem.dynamics(x, u, v, d))
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(
            n_horizon=problem.settings.horizon,
            t_step=problem.period,
            n_robust=branchings,
            store_full_solution=False,
        )
        mpc.settings.supress_ipopt_output()
        error, effort = x - target, u - problem.setpoint.input
        stage = casadi.bilin(problem.Q, error, error) + casadi.bilin(problem.R, effort, effort)
        mpc.set_objective(lterm=stage, mterm=casadi.bilin(terminal_weight, error, error))
        mpc.set_rterm(u=0)
        for kind, name, group in (("_x", "x", problem.states), ("_u", "u", problem.inputs)):
            mpc.bounds["lower", kind, name], mpc.bounds["upper", kind, name] = ranges(group)
        values = {
            entry.name: np.array([entry.min, entry.max] if branchings else [middle])
            for entry, middle in zip(uncertain, np.concatenate(_centres(problem)), strict=True)
        }
        mpc.set_uncertainty_values(**values)
        self._targets = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._targets)
        mpc.setup()
        self._problem = problem

    def reset(self, state):
        self._mpc.reset_history()
        self._mpc.x0, self._mpc.u0 = np.array(state), np.array(self._problem.setpoint.input)
        self._mpc.set_initial_guess()

    def aim(self, target):
        for stage in range(self._problem.settings.horizon + 1):
            self._targets["_tvp", stage, "target"] = target

    def step(self, state):
        applied = self._mpc.make_step(state[:, None]).ravel()
        assert self._mpc.solver_stats["success"]
        return applied


def _gauss_newton(nlp, terms):
    scale, multipliers = casadi.SX.sym("scale"), casadi.SX.sym("multipliers", nlp["g"].numel())
    slopes = [(casadi.DM(weight), casadi.jacobian(error, nlp["x"])) for weight, error in terms]
    hessian = 2 * scale * sum(slope.T @ casadi.sparsify(weight) @ slope for weight, slope in slopes)
    inputs = [nlp["x"], nlp["p"], scale, multipliers]
    return casadi.Function("nlp_hess_l", inputs, [casadi.densify(hessian)], {"cse": True, **_JIT})


class Compiled:
    """Multiple shooting on Fatrop, or Gauss-Newton SQP on DAQP; both compiled and warm-started."""

    def __init__(self, problem, terminal_weight, solver):
        states, inputs = len(problem.states), len(problem.inputs)
        start, target = casadi.SX.sym("start", states), casadi.SX.sym("target", states)
        lifted, (v, d) = solver == "fatrop", _centres(problem)
        variables, bounds, rows, row_bounds, terms = [], [], [], [], []
        x = casadi.SX.sym("x", states) if lifted else start
        if lifted:
            variables.append(x)
            bounds.append(np.full((2, states), [[-np.inf], [np.inf]]))
        for stage in range(problem.settings.horizon):
            u = casadi.SX.sym("u", inputs)
            variables.append(u)
            bounds.append(ranges(problem.inputs))
            terms += [(problem.Q, x - target), (problem.R, u - problem.setpoint.input)]
            following = problem.dynamics(x, u, v, d)
            if lifted:
                first, x = x, casadi.SX.sym("x", states)
                variables.append(x)
                bounds.append(ranges(problem.states))
                rows += [x - following] + [first - start] * (stage == 0)
                row_bounds += [np.zeros((2, states))] * (1 + (stage == 0))
            else:
                x = following
                rows.append(x)
                row_bounds.append(ranges(problem.states))
        terms.append((terminal_weight, x - target))
        cost = sum(casadi.bilin(weight, error, error) for weight, error in terms)
        nlp = {"x": casadi.vertcat(*variables), "f": cost, "g": casadi.vertcat(*rows)}
        nlp["p"] = casadi.vertcat(start, target)
        options = {"print_time": False, **_JIT}
        if lifted:
            options |= {"structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
            options["fatrop"] = {"print_level": 0, "mu_init": 1e-4, "tol": 1e-6}
        else:
            options |= {"qpsol": "daqp", "qpsol_options": {"error_on_fail": False}}
            options |= dict.fromkeys(["print_header", "print_iteration", "print_status"], False)
            options |= {"hess_lag": _gauss_newton(nlp, terms), "tol_du": 1e-4}
        self._solver = casadi.nlpsol("nominal", solver, nlp, options)
        self._bounds = [casadi.DM(row) for row in (*np.hstack(bounds), *np.hstack(row_bounds))]
        self._first = slice(states * lifted, states * lifted + inputs)
        self._problem, self._lifted = problem, lifted

    def reset(self, state):
        stage = [self._problem.setpoint.input] + [state] * self._lifted
        self._guess = np.concatenate(
            [state] * self._lifted + stage * self._problem.settings.horizon
        )

    def aim(self, target):
        self._target = target

    def step(self, state):
        known = np.concatenate([state, self._target])
        self._guess = self._solver(self._guess, known, *self._bounds, 0, 0)[0]
        if not self._solver.stats()["success"]:
            raise RuntimeError(self._solver.stats()["return_status"])
        return self._guess.full()[self._first, 0]
