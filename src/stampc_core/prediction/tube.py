"""Every state and input that a plan can produce, as zonotopes that share their generators.

Stage i has the rows `(u_i, g_i, x_{i+1})`, where g are the problem's constraint functions. Every
row equals `centre + generators @ t` for one t in the unit box, and also lies within `[lo, hi]`. The
columns of t stand for the first state's box and then, stage by stage, for the policy's remainder,
for the uncertainty `w_i = (v_i, d_i)`, and for the model's remainder. The uncertainty equals
`w_centre + w_radius * t` for its own columns of t.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi
from casadi import MX, SX, fabs

from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import policy_function
from stampc_core.problem.problem import Problem
from stampc_core.sets.enclosure import linear_enclosure


@dataclass(frozen=True, eq=False)
class _Set:
    """A zonotope intersected with a box."""

    centre: MX
    generators: MX
    lo: MX
    hi: MX

    def rows(self, rows: slice) -> _Set:
        return _Set(self.centre[rows], self.generators[rows, :], self.lo[rows], self.hi[rows])


def stage_function(problem: Problem) -> casadi.Function:
    """Return `(x, u, v, d) -> (g, x+)`, with arguments and results each stacked in one vector."""
    x, u, v, d = (SX.sym(name, problem.dynamics.numel_in(i)) for i, name in enumerate("xuvd"))
    constraints = problem.constraints.function(x, u, d) if problem.constraints else SX(0, 1)
    rows = casadi.densify(casadi.vertcat(constraints, problem.dynamics(x, u, v, d)))
    return casadi.Function("stage", [casadi.vertcat(x, u, v, d)], [casadi.cse(rows)])


def tube_function(problem: Problem) -> casadi.Function:
    """Return the function that encloses a plan over boxes of first states and of uncertainty."""
    layout = Layout.of(problem)
    policy = linear_enclosure(policy_function(layout.states, layout.inputs, layout.terms))
    stage = linear_enclosure(stage_function(problem))
    inputs = {
        "state_lo": MX.sym("state_lo", layout.states),
        "state_hi": MX.sym("state_hi", layout.states),
        "w_lo": MX.sym("w_lo", layout.uncertain, layout.horizon),
        "w_hi": MX.sym("w_hi", layout.uncertain, layout.horizon),
        "policy": MX.sym("policy", layout.terms * layout.inputs, layout.horizon),
        "reference": MX.sym("reference", policy.numel_in(3)),
    }
    state, sets = _box(inputs["state_lo"], inputs["state_hi"], 0), []
    for i in range(layout.horizon):
        applied = _image(policy, state, inputs["policy"][:, i], inputs["reference"])
        uncertain = _box(inputs["w_lo"][:, i], inputs["w_hi"][:, i], applied.generators.size2())
        following = _image(stage, _stacked([state, applied, uncertain]))
        sets += [applied, following]
        state = following.rows(slice(layout.constraints, None))
    tube = _stacked(sets)
    outputs = {"centre": tube.centre, "generators": tube.generators.T, "lo": tube.lo, "hi": tube.hi}
    outputs["w_centre"] = 0.5 * (inputs["w_lo"] + inputs["w_hi"])
    outputs["w_radius"] = _box_radius(inputs["w_lo"], inputs["w_hi"])
    dense = [casadi.densify(output) for output in outputs.values()]
    return casadi.Function("tube", [*inputs.values()], dense, [*inputs], [*outputs])


def _box_radius(lo: MX, hi: MX) -> MX:
    return 0.5 * (hi - lo) + RELATIVE * (fabs(lo) + fabs(hi)) + ABSOLUTE


def _box(lo: MX, hi: MX, before: int) -> _Set:
    """Give a box generators of its own, after those that exist."""
    generators = casadi.horzcat(MX.zeros(lo.numel(), before), _diagonal(_box_radius(lo, hi)))
    return _Set(0.5 * (lo + hi), generators, lo, hi)


def _stacked(sets: list[_Set]) -> _Set:
    sets = [part for part in sets if part.centre.numel()]
    width = max(part.generators.size2() for part in sets)
    blocks = [
        casadi.horzcat(block, MX.zeros(block.size1(), width - block.size2()))
        for block in (part.generators for part in sets)
    ]
    return _Set(
        casadi.vertcat(*(part.centre for part in sets)),
        casadi.vertcat(*blocks),
        casadi.vertcat(*(part.lo for part in sets)),
        casadi.vertcat(*(part.hi for part in sets)),
    )


def _image(enclosure: casadi.Function, domain: _Set, *constants: MX) -> _Set:
    """Map a set by the linear part of an enclosure, and add the remainder as new generators."""
    about, value, slope, error, lo, hi = enclosure(domain.lo, domain.hi, *constants)
    offset = domain.centre - about
    centre, mapped = value + slope @ offset, slope @ domain.generators
    size = fabs(value) + fabs(slope) @ (fabs(offset) + _radius(domain.generators))
    error += RELATIVE * (size + error) + ABSOLUTE
    radius = _radius(mapped) + error + RELATIVE * (size + error)
    return _Set(
        centre,
        casadi.horzcat(mapped, _diagonal(error)),
        casadi.fmax(lo, centre - radius),
        casadi.fmin(hi, centre + radius),
    )


def _radius(generators: MX) -> MX:
    return fabs(generators) @ MX.ones(generators.size2())


def _diagonal(entries: MX) -> MX:
    return casadi.densify(casadi.diag(entries)) if entries.numel() else MX(0, 0)
