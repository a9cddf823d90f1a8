"""The tube of a whole horizon in one graph, with a generator kept for every stage's uncertainty.

Branch and bound over those generators needs it, for a problem with a terminal set of its own.

Stage i has the rows `(u_i, g_i, x_{i+1})`, where g are the problem's constraint functions. Every
row equals `centre + t @ generators` for one t in the unit box, and also lies within `[lo, hi]`. The
entries of t stand for the first state's box and then, stage by stage, for the policy's remainder,
for the uncertainty `w_i = (v_i, d_i)`, and for the model's remainder. The uncertainty equals
`w_centre + w_radius * t` for its own entries of t.
"""

from __future__ import annotations

import casadi
from casadi import MX, fabs

from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.image import BoxedZonotope, Image, diagonal, stacked
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import policy_function
from stampc_core.sets.enclosure import quadratic_enclosure


def joint_tube_function(layout: Layout, enclosure: casadi.Function) -> casadi.Function:
    """Return the function that encloses a plan over boxes of first states and of uncertainty."""
    law = policy_function(layout.states, layout.inputs, layout.is_enumerable)
    policy, stage = Image(quadratic_enclosure(law)), Image(enclosure)
    inputs = {
        "state_lo": MX.sym("state_lo", layout.states),
        "state_hi": MX.sym("state_hi", layout.states),
        "w_lo": MX.sym("w_lo", layout.uncertain, layout.horizon),
        "w_hi": MX.sym("w_hi", layout.uncertain, layout.horizon),
        "policy": MX.sym("policy", law.numel_in(1), layout.horizon),
    }
    state, sets = _box(inputs["state_lo"], inputs["state_hi"], 0), []
    for i in range(layout.horizon):
        applied = policy(state, inputs["policy"][:, i])
        uncertain = _box(inputs["w_lo"][:, i], inputs["w_hi"][:, i], applied.count)
        following = stage(stacked([state, applied, uncertain]))
        sets += [applied, following]
        state = following.entries(slice(layout.constraints, None))
    tube = stacked(sets)
    outputs = {"centre": tube.centre, "generators": tube.generators, "lo": tube.lo, "hi": tube.hi}
    outputs["w_centre"] = 0.5 * (inputs["w_lo"] + inputs["w_hi"])
    outputs["w_radius"] = _box_radius(inputs["w_lo"], inputs["w_hi"])
    dense = [casadi.densify(output) for output in outputs.values()]
    return casadi.Function("joint_tube", [*inputs.values()], dense, [*inputs], [*outputs])


def _box_radius(lo: MX, hi: MX) -> MX:
    return 0.5 * (hi - lo) + RELATIVE * (fabs(lo) + fabs(hi)) + ABSOLUTE


def _box(lo: MX, hi: MX, before: int) -> BoxedZonotope:
    """Give a box generators of its own, after those that exist."""
    generators = casadi.vertcat(MX.zeros(before, lo.numel()), diagonal(_box_radius(lo, hi)))
    return BoxedZonotope(0.5 * (lo + hi), generators, lo, hi)
