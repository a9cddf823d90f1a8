"""Says what stands in the way of a terminal set."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import TerminalError
from stampc_core.problem.wording import point_text
from stampc_core.verification.terminal.quantities import PlantModel, ProofRegion
from stampc_core.verification.terminal.shaping import DesignLimits
from stampc_core.verification.terminal.worst_point import worst_point


def require_stabilisable(plant: PlantModel) -> None:
    """Refuse a plant with a mode that neither decays nor answers to an input (Hautus's test)."""
    a, b = plant.linearised
    states = plant.problem.states
    target = point_text(states, plant.problem.setpoint.state)
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise TerminalError(f"the model has no finite slope at the target ({target})")
    b = b / np.maximum(np.abs(b).max(axis=0), 1e-300)
    for eigenvalue in np.linalg.eigvals(a):
        left, gains, _ = np.linalg.svd(np.hstack([a - eigenvalue * np.eye(plant.size), b]))
        if abs(eigenvalue) > 1 - 1e-9 and gains[-1] < 1e-9 * max(gains[0], 1):
            share = np.abs(left[:, -1])
            names = [state.name for state, part in zip(states, share, strict=True) if part > 0.05]
            raise TerminalError(
                f"the plant cannot be stabilised at the target ({target}): in the linearised model "
                f"no input acts on a mode of {' and '.join(names)}, which does not decay (it is "
                f"multiplied by {abs(eigenvalue):.4g} each step)"
            )


def explanation(plant: PlantModel, axes: Array, limits: DesignLimits) -> str:
    """Describe why the best candidate failed, and which change to the problem would help."""
    inverse = np.linalg.inv(axes[: plant.size])
    growth, region = plant.growth(inverse.T @ inverse), plant.spanned_by(axes)
    value, point = worst_point(growth, region)
    if value <= 1:
        return (
            "the best candidate passed every test at sampled points, but its proof did not close. "
            "Narrower limits on the states that enter nonlinearly, or less uncertainty, would help"
        )
    parts = [
        f"the best candidate is left from {point_text(plant.variables, point)}, where the next "
        f"state has x'Px at {value:.1%} of the level"
    ]
    usage = limits.usage(axes)[0]
    pressed = [label for label, used in zip(limits.labels, usage, strict=True) if used > 0.95]
    names = " and ".join(dict.fromkeys(filter(None, pressed)))
    parts.append(f"It cannot grow because of {names or 'the nonlinearity of the model'}")
    uncertain = plant.variables[len(plant.setpoint) :]
    if uncertain:
        without = [
            worst_point(growth, _scaled(region, 1 - row))[0] for row in np.eye(len(uncertain))
        ]
        parts.append(f"The uncertainty that matters most is {uncertain[np.argmin(without)].name}")
        for share in (0.9, 0.75, 0.5, 0.3, 0.2, 0.1, 0.05, 0.01):
            if worst_point(growth, _scaled(region, np.full(len(uncertain), share)))[0] < 1:
                parts.append(
                    f"With every uncertainty at {share:.0%} of its range, this one seems to hold"
                )
                break
    return ". ".join(parts)


def _scaled(region: ProofRegion, shares: Array) -> ProofRegion:
    return replace(
        region,
        lower=region.nominal + shares * (region.lower - region.nominal),
        upper=region.nominal + shares * (region.upper - region.nominal),
    )
