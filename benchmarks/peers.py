"""Ordinary MPC for a stampc problem: do-mpc, and the fastest solvers that CasADi offers.

Each has the problem's model, horizon, costs and limits, at the centre of its uncertainty, and no
terminal set. `nominal.run_nominal` runs them. They count their `failures`, and go on.
"""

import warnings

import casadi
import numpy as np

import judging
from nominal import goal_symbols, stage_constraints, stage_cost, terminal_weight
from stampc_core.problem.problem import ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.tracking import signal_names

# do-mpc calls NumPy on CasADi's values, which CasADi remarks on.
warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)

# This compiles in the working directory.
_JIT = {"print_time": False, "jit": True, "compiler": "shell", "jit_cleanup": False}
_JIT["jit_options"] = {"flags": ["-O2", "-march=native"], "cleanup": False}


class DoMpc:
    """do-mpc with its default solver. `branchings` steps branch over the uncertainty's corners.

    It has no limits on an input's rate, which do-mpc does not offer.
    """

    def __init__(self, problem, branchings=0):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it lists the optional features that are not installed
            import do_mpc

        model, states = do_mpc.model.Model("discrete"), len(problem.states)
        x = model.set_variable("_x", "x", (states, 1))
        u = model.set_variable("_u", "u", (len(problem.inputs), 1))
        wanted = model.set_variable("_tvp", "wanted", (len(signal_names(problem)), 1))
        uncertain = [*problem.parameters, *problem.disturbances]
        w = casadi.vertcat(
            casadi.SX(0, 1), *(model.set_variable("_p", it.name) for it in uncertain)
        )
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
        weight, error = terminal_weight(problem, problem.setpoint), x - wanted[:states]
        mpc.set_objective(
            lterm=stage_cost(problem, x, u, u, wanted, problem.setpoint.input),
            mterm=casadi.bilin(weight[:states, :states], error, error),
        )
        mpc.set_rterm(u=judging.rate_weights(problem)[:, None])
        for kind, name, group in (("_x", "x", problem.states), ("_u", "u", problem.inputs)):
            mpc.bounds["lower", kind, name], mpc.bounds["upper", kind, name] = ranges(group)
        if problem.constraints:
            following = problem.dynamics(x, u, *nominal_uncertainty(problem))
            mpc.set_nl_cons("constraints", stage_constraints(problem, x, u, following), ub=0)
        values = {
            entry.name: np.array([entry.min, entry.max] if branchings else [middle])
            for entry, middle in zip(
                uncertain, np.append(*nominal_uncertainty(problem)), strict=True
            )
        }
        if values:
            mpc.set_uncertainty_values(**values)
        self._targets = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._targets)
        mpc.setup()
        self._problem = problem

    def reset(self, state):
        self._mpc.reset_history()
        self._mpc.x0, self._mpc.u0 = np.array(state), np.array(self._problem.setpoint.input)
        self._mpc.set_initial_guess()
        self.failures = 0

    def aim(self, goal):
        wanted = goal.wanted.copy()
        wanted[-1, : len(goal.last)] = goal.last
        self._targets.master = casadi.DM(wanted.ravel())

    def step(self, state):
        applied = self._mpc.make_step(state[:, None]).ravel()
        self.failures += not self._mpc.solver_stats["success"]
        return applied


class _Compiled:
    """A compiled solver that starts from its last solution."""

    def reset(self, state):
        self._before, self.failures = self._problem.setpoint.input, 0
        self._guess = self._first_guess(state)

    def aim(self, goal):
        self._goal = goal.packed

    def step(self, state):
        known = np.concatenate([state, self._before, self._goal])
        self._guess = self._solver(self._guess, known, *self._bounds, 0, 0)[0]
        self.failures += not self._solver.stats()["success"]
        applied = np.nan_to_num(self._guess.full()[self._first :, 0][: len(self._before)])
        self._before = applied.clip(*ranges(self._problem.inputs))
        return self._before


class Fatrop(_Compiled):
    """Multiple shooting on Fatrop. The last input is a further state, if its change matters."""

    def __init__(self, problem):
        states, inputs = len(problem.states), len(problem.inputs)
        rates = judging.rate_limits(problem)
        limited = np.flatnonzero(np.isfinite(rates)).tolist()
        self._remembers = bool(limited or judging.rate_weights(problem).any())
        self._problem, self._first = problem, states + inputs * self._remembers

        z, u = casadi.SX.sym("z", self._first), casadi.SX.sym("u", inputs)
        goal, steady = casadi.SX.sym("goal", len(signal_names(problem))), casadi.SX.sym("s", inputs)
        x, before = z[:states], z[states:] if self._remembers else u
        following = problem.dynamics(x, u, *nominal_uncertainty(problem))
        constraints = stage_constraints(problem, x, u, following)
        results = [casadi.vertcat(following, *[u] * self._remembers)]
        results += [casadi.vertcat(*((u - before)[i] for i in limited), constraints)]
        results += [stage_cost(problem, x, u, before, goal, steady)]
        stage = casadi.Function("stage", [z, u, goal, steady], results, {"cse": True})
        limits = np.column_stack(
            [[-rates[limited], rates[limited]], np.full((2, constraints.numel()), [[-np.inf], [0]])]
        )

        start = casadi.MX.sym("start", states + inputs)
        wanted, last, steady, terminal, goal = goal_symbols(problem, casadi.MX)
        z, free = casadi.MX.sym("z", self._first), np.full((2, self._first), [[-np.inf], [np.inf]])
        variables, bounds, rows, row_bounds, cost = [z], [free], [], [], 0
        for step in range(problem.settings.horizon):
            u, later = casadi.MX.sym("u", inputs), casadi.MX.sym("z", self._first)
            following, limited_rows, term = stage(z, u, wanted[:, step], steady)
            variables += [u, later]
            bounds += [ranges(problem.inputs), ranges(problem.states), free[:, states:]]
            rows += [later - following, *[z - start[: self._first]] * (step == 0), limited_rows]
            row_bounds += [np.zeros((2, self._first * (1 + (step == 0)))), limits]
            z, cost = later, cost + term
        error = z - casadi.vertcat(last, steady)[: self._first]
        cost += casadi.bilin(terminal[: self._first, : self._first], error, error)
        nlp = {"x": casadi.vertcat(*variables), "f": cost, "g": casadi.vertcat(*rows)}
        nlp["p"], ends = casadi.vertcat(start, goal), np.hstack(row_bounds)
        options = {"structure_detection": "auto", "equality": (ends[0] == ends[1]).tolist()}
        options |= {"fatrop": {"print_level": 0, "mu_init": 1e-4, "tol": 1e-6, "max_iter": 200}}
        self._solver = casadi.nlpsol("nominal", "fatrop", nlp, options | _JIT)
        self._bounds = [casadi.DM(row) for row in (*np.hstack(bounds), *ends)]

    def _first_guess(self, state):
        z = np.append(state, self._before)[: self._first]
        return np.concatenate([z, *[self._before, z] * self._problem.settings.horizon])


class Sqp(_Compiled):
    """Single shooting by Gauss-Newton SQP on DAQP, for a problem with just Q, R and ranges."""

    def __init__(self, problem):
        states, inputs, horizon = len(problem.states), len(problem.inputs), problem.settings.horizon
        start, plan = casadi.SX.sym("start", states + inputs), casadi.SX.sym("u", inputs, horizon)
        wanted, last, steady, _, goal = goal_symbols(problem)
        x, rows, terms = start[:states], [], []
        for step in range(horizon):
            terms += [(problem.Q, x - wanted[:, step]), (problem.R, plan[:, step] - steady)]
            rows.append(x := problem.dynamics(x, plan[:, step], *nominal_uncertainty(problem)))
        terms.append((terminal_weight(problem, problem.setpoint)[:states, :states], x - last))
        cost = sum(casadi.bilin(weight, error, error) for weight, error in terms)
        nlp = {"x": casadi.vec(plan), "f": cost, "g": casadi.vertcat(*rows)}
        nlp["p"] = casadi.vertcat(start, goal)
        options = {"qpsol": "daqp", "qpsol_options": {"error_on_fail": False}}
        options |= dict.fromkeys(["print_header", "print_iteration", "print_status"], False)
        options |= {"hess_lag": _gauss_newton(nlp, terms), "tol_du": 1e-4}
        self._solver = casadi.nlpsol("nominal", "sqpmethod", nlp, options | _JIT)
        ends = (*ranges(problem.inputs), *ranges(problem.states))
        self._bounds = [casadi.DM(np.tile(end, horizon)) for end in ends]
        self._problem, self._first = problem, 0

    def _first_guess(self, state):
        return np.tile(self._before, self._problem.settings.horizon)


def _gauss_newton(nlp, terms):
    scale, multipliers = casadi.SX.sym("scale"), casadi.SX.sym("multipliers", nlp["g"].numel())
    slopes = [(casadi.DM(weight), casadi.jacobian(error, nlp["x"])) for weight, error in terms]
    hessian = 2 * scale * sum(slope.T @ casadi.sparsify(weight) @ slope for weight, slope in slopes)
    inputs = [nlp["x"], nlp["p"], scale, multipliers]
    return casadi.Function("nlp_hess_l", inputs, [casadi.densify(hessian)], {"cse": True, **_JIT})
