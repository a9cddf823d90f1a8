"""The banded least squares and the interior-point method, against dense and general solvers."""

import numpy as np
import pytest
from scipy.optimize import linprog

from stampc_core.analysis.fitting.conformance.chebyshev import BoundedChain, minimise
from stampc_core.analysis.fitting.tracks.chain import Chain, ChainFactors

NODES, OWN = 40, np.array([0, 1, 2, 0])


def random_chain(seed):
    """Return two links, a disturbance and a reading at each node, and their matrix in s."""
    random = np.random.default_rng(seed)
    used = np.ones((NODES, 4))
    used[[0, 17], :2] = used[random.integers(NODES, size=5), 3] = 0
    before, shared = np.zeros((NODES, 4, 3)), np.zeros((NODES, 4, 1))
    before[:, :2], shared[:, :2] = (
        random.normal(size=(NODES, 2, 3)),
        random.normal(size=(NODES, 2, 1)),
    )
    parts = (
        before * used[..., None],
        shared * used[..., None],
        random.normal(size=used.shape) * used,
    )
    chain = Chain(OWN, used, *parts, units=np.array([0.1, 1, 3]))
    columns = [chain.residuals(s.reshape(NODES, 3), np.zeros(1)) for s in np.eye(3 * NODES)]
    return chain, (np.array(columns) - chain.offsets).reshape(3 * NODES, -1).T


@pytest.mark.parametrize("seed", range(3))
def test_least_squares_and_its_determinant(seed):
    (chain, matrix), determinants = random_chain(seed), []
    for variances in np.random.default_rng(seed).uniform(0.1, 3, (2, NODES, 4)):
        factors, roots = ChainFactors(chain, variances), np.sqrt(variances).reshape(-1, 1)
        multipliers, s = factors.solve(chain.offsets[..., None])
        wanted = np.linalg.lstsq(matrix / roots, -chain.offsets.reshape(-1, 1) / roots, None)[0]
        assert s.ravel() == pytest.approx(wanted.ravel(), rel=1e-5, abs=1e-6)
        residuals = chain.residuals(s[..., 0], np.zeros(1))
        assert variances * multipliers[..., 0] == pytest.approx(residuals, abs=1e-9)
        dense = np.linalg.slogdet((matrix / roots).T @ (matrix / roots))[1]
        determinants.append(
            factors.log_determinant - dense - (chain.used * np.log(variances)).sum()
        )
    assert determinants[0] == pytest.approx(determinants[1], abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_least_bounds_are_those_of_highs(seed):
    chain, matrix = random_chain(seed)
    weights, fixed = np.zeros((NODES, 4, 2)), np.full((NODES, 4), 1e-8)
    weights[:, 2, 0], weights[:, 3, 1], cost = 1, chain.used[:, 3], np.array([0, 1, 0.5])
    lower, upper = np.array([-0.5, 0.1, 0]), np.array([0.5, 1e4, 1e4])
    program = BoundedChain(chain, fixed, weights, lower, upper)
    found = minimise(program, cost, np.array([0, 2.0, 2.0]), lambda z, gap: gap < 1e-5)

    shared, widths = chain.shared.reshape(-1, 1), weights.reshape(-1, 2)
    rows = np.block([[matrix, shared, -widths], [-matrix, -shared, -widths]])
    sides = np.append(fixed - chain.offsets, fixed + chain.offsets)
    box = [(None, None)] * (3 * NODES) + list(zip(lower, upper, strict=True))
    general = linprog(np.append(np.zeros(3 * NODES), cost), rows, sides, bounds=box)
    assert found.feasible and found.z @ cost == pytest.approx(general.fun, abs=1e-4)
    errors = np.abs(chain.residuals(found.s, found.z[:1]))
    assert (errors <= weights @ found.z[1:] + 1e-5).all()


def test_bounds_that_cannot_hold_are_not_called_feasible():
    chain, _ = random_chain(0)
    fixed, none = np.full((NODES, 4), 1e-3), np.empty((NODES, 4, 0))
    program = BoundedChain(chain, fixed, none, np.array([-1.0]), np.array([1.0]))
    with np.errstate(all="ignore"):
        assert not minimise(program, np.ones(1), np.zeros(1), lambda z, gap: True).feasible
