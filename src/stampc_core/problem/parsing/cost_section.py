"""The `cost` section, and the checks on any weight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.schema import CostSection
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.values import numbers_by_name, square


def read_input_weights(
    section: CostSection, inputs: Sequence[str], constants: Scope
) -> tuple[Array, Array | None]:
    """Return R, and the weights of the inputs' changes if there are any."""
    given = section.rate if section.rate is not None else {}
    if isinstance(given, dict):
        named = numbers_by_name(given, inputs, "input", "cost.rate", constants, partial=True)
        rates = frozen([named.get(name, 0.0) for name in inputs])
    else:
        full = square(given, inputs, "input", "cost.rate", constants)
        rates = frozen(np.diag(full))
        if np.any(full != np.diag(rates)):
            raise ProblemError("must be diagonal: give one weight for each input", "cost.rate")
    for name, rate in zip(inputs, rates, strict=True):
        if rate < 0:
            raise ProblemError(f"must be at least 0, not {rate:g}", f"cost.rate.{name}")
    direct = weight(section.R, inputs, "input", "cost.R", constants, definite=False)
    try:
        _check_weight(direct + np.diag(rates), "cost.R", definite=True)
    except ProblemError as error:
        advice = "every input needs a weight, here or under cost.rate"
        raise ProblemError(f"{error.cause}; {advice}", error.key) from None
    return direct, rates if rates.any() else None


def weight(
    given: Any, names: Sequence[str], kind: str, key: str, scope: Scope, *, definite: bool
) -> Array:
    """Return a symmetric weight, given in any of the ways that `square` reads."""
    full = square(given, names, kind, key, scope)
    _check_weight(full, key, definite=definite)
    return frozen((full + full.T) / 2)


def _check_weight(full: Array, key: str, *, definite: bool) -> None:
    """Refuse a matrix that is not symmetric and positive (semi)definite."""
    # Scaling to a unit diagonal makes these tests independent of the variables' units. A zero on
    # the diagonal has no scale, and allows nothing else in its row and column.
    unweighted = np.diag(full) == 0
    for i, j in np.argwhere((full != 0) & (unweighted[:, None] | unweighted))[:1]:
        if full[i, j] * full[j, i] <= 0:
            cause = f"must be symmetric, but has {full[i, j]} opposite {full[j, i]}"
        else:
            cause = (
                f"must be positive {'definite' if definite else 'semidefinite'}, but is "
                f"indefinite: it has {full[i, j]} beside a zero on its diagonal"
            )
        raise ProblemError(cause, key)
    size = np.sqrt(np.where(unweighted, 1.0, np.abs(np.diag(full))))
    scaled = full / size[:, None] / size[None, :]
    if np.abs(scaled - scaled.T).max() > 1e-9:
        i, j = np.unravel_index(np.abs(scaled - scaled.T).argmax(), full.shape)
        raise ProblemError(f"must be symmetric, but has {full[i, j]} opposite {full[j, i]}", key)
    least = np.linalg.eigvalsh(np.clip(scaled, -2, 2))[0]
    if least < (1e-12 if definite else -1e-12):
        raise ProblemError(
            f"must be positive {'definite' if definite else 'semidefinite'}, but is "
            f"{'indefinite' if least < -1e-12 else 'singular'}: its least eigenvalue is "
            f"{np.linalg.eigvalsh(full)[0]:.4g}",
            key,
        )
