"""The proof of a plan that ends near a steady state, on cells of the parameters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import Policy
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.enclosures import Enclosures
from stampc_core.verification.ending import EndingHint
from stampc_core.verification.present import Present


@dataclass(frozen=True, eq=False)
class TailClaim:
    """That a policy keeps the limits for ever, from every sample in a box.

    Attributes:
        policy: For the model `with_estimate`, whose estimate starts at zero.
        forecast: Has a row for each stage of the policy, and one for ever after.
        pieces: Into how many equal parts the range of each parameter is cut. The whole proof is
            made on every cell of that grid, where the model is more nearly linear.
        starts_within_limits: Whether the claim is only about true states that keep the limits at
            the sample.
        change: A later stage, and the online values that take the forecast's place there. Nothing
            is then claimed of the constraints before that stage, which is past.
        known: Where the true state is, if that is not just within the noise of the sample.
        hint: Where the proof of the ending begins its search. It is no part of the claim.
    """

    policy: Policy
    start: Polytope
    forecast: Forecast
    enclosures: Enclosures
    pieces: tuple[int, ...]
    starts_within_limits: bool = False
    change: tuple[int, Array] | None = None
    known: Present | None = None
    hint: EndingHint | None = None

    def __post_init__(self) -> None:
        layout, stages = self.enclosures.tubes.layout, self.policy.stages
        width = layout.states + layout.inputs * (1 + layout.states)
        given = self.policy.packed.shape, self.forecast.lower.shape, len(self.pieces)
        expected = (stages, width), (stages + 1, layout.uncertain), layout.parameters
        if given != expected or len(self.start.lower) != self.enclosures.layout.states:
            raise ValueError("the policy, the start or the uncertainty does not fit the limits")
        if np.count_nonzero(hidden := self.enclosures.is_unmeasured):
            if self.policy.gains[..., hidden].any() or self.policy.law.gain[:, hidden].any():
                raise ValueError("the feedback acts on a state that is not measured")
            if self.known is None:
                raise ValueError("a sample does not tell the states that are not measured")
        forecast = self.forecast
        if {len(forecast.online), len(self.online)} != {len(self.enclosures.model.online)}:
            raise ValueError("the online values do not fit the constraints")
        is_empty = forecast.anchor.is_empty or np.count_nonzero(forecast.lower > forecast.upper)
        if is_empty or self.start.is_empty or min(self.pieces, default=1) < 1:
            # Anything could be proved of nothing.
            raise ValueError("the start or the uncertainty is an empty set")

    @property
    def online(self) -> Array:
        """The values with which the constraints are claimed to hold."""
        return self.change[1] if self.change else self.forecast.online

    def rows(self, deadline: Deadline) -> Array:
        """Return bounds like `CertifiedPlan.rows`. A cell with no bound is the last one tried."""
        enclosures, policy, hull = self.enclosures, self.policy, None
        present = self.known or enclosures.possible.around(self.start.lower, self.start.upper)
        if self.starts_within_limits:
            present = enclosures.possible.within_limits(present, *self.forecast.constants)
        first = [present.lower, present.upper]
        if enclosures.estimated:
            first = [np.concatenate([each, np.zeros(enclosures.estimated)]) for each in first]
        for forecast in self._cells():
            if hull is not None:
                deadline.checkpoint()
            plan = policy.packed, forecast, present.zonotope
            tube = enclosures.tubes(first[0], first[1], *plan, deadline=deadline)
            ending = enclosures.last_law.bounds(tube, policy.law, forecast, self.hint, deadline)
            rows = np.concatenate([tube.bounds, ending[None]])
            if enclosures.estimated:
                rows = rows[:, enclosures.model_rows]
            if hull is not None:
                np.minimum(rows[..., 0], hull[..., 0], out=rows[..., 0])
                np.maximum(rows[..., 1], hull[..., 1], out=rows[..., 1])
            hull = rows
            if np.count_nonzero(np.isfinite(hull)) < hull.size:
                break
        assert hull is not None
        if self.change:
            past = hull[: min(self.change[0], policy.stages), enclosures.layout.inputs :]
            past[:, : enclosures.layout.constraints] = 0
        if policy.stages and not enclosures.limits.are_kept(hull[: len(enclosures.unsteered.rows)]):
            self._sharpen(hull[:-1], present)
        return hull

    def _sharpen(self, bounds: Array, present: Present) -> None:
        """Narrow the rows that no input of the plan can change to what is known of them."""
        forecast, first = self.forecast, self.enclosures.layout.inputs
        start = np.stack([present.lower, present.upper], axis=-1)
        uncertainty = np.stack([forecast.lower, forecast.upper], axis=-1)
        self.enclosures.unsteered.tighten(
            bounds, start, uncertainty, self.online, forecast.model_error
        )
        for row in () if self.change else present.constraints:
            least, most = bounds[0, first + row]
            if math.isfinite(most):  # otherwise the later cells were not tried
                bounds[0, first + row, 1] = np.minimum(most, np.maximum(least, 0))

    def _cells(self) -> Iterator[Forecast]:
        whole = replace(self.forecast, online=self.online) if self.change else self.forecast
        if math.prod(self.pieces) == 1:
            yield whole
            return
        box = whole.anchor
        edges = map(np.linspace, box.lower, box.upper, np.add(self.pieces, 1))
        for sides in itertools.product(*map(itertools.pairwise, edges)):
            yield whole.within(*np.array(sides).T)
