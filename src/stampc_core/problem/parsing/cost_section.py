"""The `cost` section."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.expressions import Scope
from stampc_core.problem.parsing.schema import CostSection
from stampc_core.problem.parsing.values import check_weight, vector, weight


def read_input_weights(
    section: CostSection, inputs: Sequence[str], constants: Scope
) -> tuple[Array, Array | None]:
    """Return R, and the weights of the inputs' changes if there are any."""
    given = section.rate if section.rate is not None else {}
    if isinstance(given, dict):
        given = dict.fromkeys(inputs, 0) | given
    rates = vector(given, inputs, "input", "cost.rate", constants)
    for name, rate in zip(inputs, rates, strict=True):
        if rate < 0:
            raise ProblemError(f"must be at least 0, not {rate:g}", f"cost.rate.{name}")
    direct = weight(section.R, inputs, "input", "cost.R", constants, definite=False)
    try:
        check_weight(direct + np.diag(rates), "cost.R", definite=True)
    except ProblemError as error:
        advice = "every input needs a weight, here or under cost.rate"
        raise ProblemError(f"{error.cause}; {advice}", error.key) from None
    return direct, rates if rates.any() else None
