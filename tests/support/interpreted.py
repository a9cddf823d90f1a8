"""Enclosures that CasADi interprets, for tests in which compiling would take most of the time."""

from unittest import mock

from stampc_core.estimation.estimator import Estimator
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.sets.polytope import Polytope
from stampc_core.verification import enclosures as module
from stampc_core.verification.tail import TailClaim


def interpreted(problem, has_terminal_set=False):
    with mock.patch.object(module, "compiled_together", lambda groups, *_: groups):
        return module.Enclosures(problem, has_terminal_set=has_terminal_set)


def tail_claim(problem, enclosures, policy, sample, pieces=1):
    """Claim that a policy is safe from a sample, under the problem's declared uncertainty."""
    estimator = Estimator(problem, enclosures.open_loop)
    forecast = estimator.forecast(policy.stages, disturbance_set(problem))
    cells = (pieces,) * len(problem.parameters)
    return TailClaim(policy, Polytope.box(sample, sample), forecast, enclosures, cells)
