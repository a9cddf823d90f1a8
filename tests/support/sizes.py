"""Problem files that are as large as asked for, in one respect at a time."""

from __future__ import annotations

import yaml


def sized(
    *,
    states: int = 2,
    inputs: int = 1,
    parameters: int = 1,
    disturbances: int = 1,
    constraints: int = 0,
    terms: int = 1,
    substeps: int = 1,
    **controller: int,
) -> str:
    """Return the file of a row of tanks that leak into one another.

    Inputs, parameters and disturbances are dealt out among the tanks. The first tank's leak is a
    sum of `terms` sines, which sets the number of operations.
    """

    def dealt(name: str, count: int, tank: int) -> str:
        return "(" + (" + ".join(f"{name}{i}" for i in range(tank, count, states)) or "0") + ")"

    def ranged(name: str, count: int, size: float, **more: float) -> dict[str, dict[str, float]]:
        size /= max(count // states, 1)
        return {f"{name}{i}": {"min": -size, "max": size, **more} for i in range(count)}

    sines = [f"sin({1 + i / terms:.6f} * x0)" for i in range(terms)]
    sums = {f"sum{i}": " + ".join(sines[i : i + 50]) for i in range(0, terms, 50)}
    derivative = {}
    for i in range(states):
        leak = f"sin(x{i})" if i else f"({' + '.join(sums)}) / {terms}"
        inflow = f"0.5 * x{i - 1} + " if i else ""
        derivative[f"x{i}"] = (
            f"{inflow}{dealt('u', inputs, i)} + {dealt('d', disturbances, i)}"
            f" - (1 + {dealt('p', parameters, i)}) * {leak}"
        )
    document = {
        "format": 2,
        "period": 0.2,
        "states": {f"x{i}": {"min": -1, "max": 1} for i in range(states)},
        "inputs": ranged("u", inputs, 1),
        "parameters": ranged("p", parameters, 0.05, rate=0),
        "disturbances": ranged("d", disturbances, 0.01),
        "definitions": sums,
        "derivative": derivative,
        "substeps": substeps,
        "constraints": [
            f"(x0 - {i / constraints:.6f})^2 + x{states - 1}^2 <= 3" for i in range(constraints)
        ],
        "cost": {"Q": [1] * states, "R": [1] * inputs},
        "controller": {"horizon": 10, **controller},
        "simulation": {"steps": 20, "initial_state": [0.3] * states},
    }
    return yaml.safe_dump(document, sort_keys=False)
