"""The graph that scales and damps the master's QP."""

from __future__ import annotations

import casadi
import numpy as np
from casadi import DM, MX

from stampc_core.minmax.coefficients import GAIN
from stampc_core.minmax.graphs.rollout import Rollout

LEVEL_CURVATURE = 1e-3
"""The Hessian's entry for a level. The QP is linear in those, but its solver needs curvature."""

_RIDGE = 1e-2
# A gain multiplies the changes of the other coefficients, which Gauss-Newton leaves out.
_GAIN_STIFFNESS = 0.02


def scaling_function(rollout: Rollout) -> casadi.Function:
    """Return `(gauss_newton, damping, coefficients, bounds) -> (units, H, g, lower, upper)`.

    The last four belong to the QP. Its unknowns are the move, in `units` that give the Hessian a
    unit diagonal, and then the change of the cost's level.
    """
    is_gain = DM(1.0 * (np.indices(rollout.layout.policy_shape)[1] == GAIN).ravel())
    size = is_gain.numel()
    gauss_newton, damping = MX.sym("gauss_newton", size, size), MX.sym("damping")
    coefficients, bounds = MX.sym("coefficients", size), MX.sym("bounds", size, 2)

    squares = 1 / (casadi.diag(gauss_newton) + 1e-12)
    units = casadi.sqrt(squares)
    by_row = casadi.repmat(units, 1, size)
    hessian = MX.zeros(size + 1, size + 1)
    hessian[:size, :size] = gauss_newton * by_row * by_row.T
    diagonal = damping * _GAIN_STIFFNESS * (squares * is_gain) + (1 + damping * _RIDGE)
    hessian.nz[:: size + 2] = casadi.vertcat(diagonal, LEVEL_CURVATURE)
    outputs = [
        units,
        hessian,
        casadi.vertcat(MX.zeros(size), 1),
        casadi.vertcat((bounds[:, 0] - coefficients) / units, -np.inf),
        casadi.vertcat((bounds[:, 1] - coefficients) / units, np.inf),
    ]
    return casadi.Function("scaling", [gauss_newton, damping, coefficients, bounds], outputs)
