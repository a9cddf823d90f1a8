"""From a path to a certified plan: tighten, solve, enclose, and repeat until the tube fits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.prediction.forecast import Forecast
from stampc_core.sets.polytope import Polytope
from stampc_core.tightening.back_off import row_sizes, tightened
from stampc_core.tightening.linear_tube import LinearTube
from stampc_core.tightening.regulator import Feedback
from stampc_core.tightening.sqp import PathSolver
from stampc_core.tightening.subproblem import RowBounds
from stampc_core.verification.enclosures import Enclosures
from stampc_core.verification.gate import CertifiedPlan, verify
from stampc_core.verification.tail import TailClaim

_SOLVES, _PROOFS = 4, 4
_MOST_CELLS = 128
_LOOSE = 0.3  # a proved tube that is wider than the linear one by this share calls for more cells


@dataclass(frozen=True, eq=False)
class Experience:
    """What earlier proofs needed.

    Attributes:
        looseness: The share by which the proved tube was wider than the linear one, for each row.
        cell: The width of a cell of the parameters.
    """

    looseness: Array | float = 0.0
    cell: Array | float = math.inf


@dataclass(frozen=True)
class Shortfall:
    """Why an attempt has no plan. Of several, that of the highest `progress` tells most."""

    progress: int
    text: str


class Attempt:
    """The search for a plan with one length of tail and one design of feedback.

    Attributes:
        shortfall: Why the last `fit` or `certify` failed.
    """

    def __init__(
        self,
        solver: PathSolver,
        feedback: Feedback,
        forecast: Forecast,
        enclosures: Enclosures,
        experience: Experience,
        deadline: Deadline,
    ) -> None:
        self.solver, self.feedback, self.experience = solver, feedback, experience
        self._forecast, self._enclosures, self._deadline = forecast, enclosures, deadline
        self._tube: LinearTube | None = None
        self._sizes = row_sizes(solver.problem, solver.path)
        self.shortfall = Shortfall(0, "")

    @property
    def tube(self) -> LinearTube:
        """The linear tube about the present path."""
        solver = self.solver
        if self._tube is None or self._tube.path is not solver.path:
            self._tube = LinearTube(solver.problem, solver.path, self.feedback, self._forecast)
        return self._tube

    def fit_nominal(self) -> bool:
        """Solve for the path within the plant's own limits, as if nothing were uncertain."""
        widths = np.zeros((len(self.solver.path.rows), self._enclosures.layout.stage_rows, 2))
        return self._solve(self._bounds(widths, 1), 0)

    def fit(self, open_loop: int, excess: Array | float = 0.0) -> bool:
        """Move the path until its linear tube, wider by `excess`, keeps the limits."""
        for solves in range(_SOLVES + 1):
            widths = self.tube.widths(open_loop)[..., None]
            bounds = self._bounds(
                widths + np.maximum(widths * self.experience.looseness, excess), open_loop
            )
            if self.solver.is_settled and bounds.are_kept(self.solver.path.rows):
                return True
            if solves == _SOLVES or not (bounds.lower <= bounds.upper).all():
                break
            if not self._solve(bounds, 1):
                return False
        self.shortfall = self._violation(bounds, 1)
        return False

    def certify(self, open_loop: int, may_split: bool) -> CertifiedPlan | None:
        """Prove the policy along a path that fits. Widen the back-offs if the proof needs that."""
        anchor, problem = self._forecast.anchor, self.solver.problem
        spans, limits = anchor.upper - anchor.lower, self._enclosures.limits
        pieces = np.ceil(spans / self.experience.cell - 1e-9).clip(min=1).astype(int)
        start, rows = Polytope.box(problem.start, problem.start), len(limits.lower)
        excess: Array | float = 0.0
        proofs = 0
        while True:
            self._deadline.checkpoint()
            tube = self.tube
            claim = TailClaim(
                tube.policy(open_loop), start, self._forecast, self._enclosures, tuple(pieces)
            )
            result = verify(claim, deadline=self._deadline)
            proved = result.rows if isinstance(result, CertifiedPlan) else result.bounds
            widths = tube.widths(open_loop)[..., None]
            beyond = (proved - tube.path.rows[:, :rows, None]) * [-1, 1] - widths
            if isinstance(result, CertifiedPlan):
                looseness = (beyond / (widths + 1e-6 * self._sizes[:rows, None])).clip(0, 0.5)
                self.experience = Experience(
                    looseness, np.where(pieces > 1, 1.05 * spans / pieces, np.inf)
                )
                return result

            passed = (proved - np.array([limits.lower, limits.upper]).T) * [-1, 1]
            self.shortfall = self._unproved(passed, np.isfinite(proved.sum(axis=(1, 2))))
            is_bounded = np.isfinite(proved).all()
            is_loose = not is_bounded or (beyond > _LOOSE * widths)[passed > 0].any()
            finer = self._finer(pieces) if may_split and is_loose else None
            if finer is not None and (not is_bounded or proofs):
                pieces = finer
                continue
            if not is_bounded or (proofs := proofs + 1) == _PROOFS:
                return None
            excess, before, shortfall = (
                np.maximum(excess, 1.1 * beyond),
                self.solver.copy(),
                self.shortfall,
            )
            if not self.fit(open_loop, excess):
                self.shortfall = shortfall
                if finer is None:
                    return None
                self.solver, pieces, excess = before, finer, 0.0

    def forget(self) -> bool:
        """Drop the back-offs that earlier proofs needed, and say if there were any."""
        before, self.experience = self.experience, replace(self.experience, looseness=0.0)
        return bool(np.any(before.looseness))

    def _finer(self, pieces: np.ndarray) -> np.ndarray | None:
        """Halve the cells along the parameter that does most within one, if that can help."""
        effects = self.tube.parameter_effects() / pieces * (self._forecast.drift[-1] == 0)
        if not effects.any() or 2 * pieces.prod() > _MOST_CELLS:
            return None
        return np.asarray(pieces * np.where(np.arange(len(pieces)) == effects.argmax(), 2, 1))

    def _bounds(self, widths: Array, open_loop: int) -> RowBounds:
        layout, limits = self._enclosures.layout, self._enclosures.limits
        widths = np.broadcast_to(widths, (*widths.shape[:2], 2))
        return tightened(limits, self._sizes, widths, layout.inputs, open_loop)

    def _solve(self, bounds: RowBounds, progress: int) -> bool:
        if not (is_solved := self.solver.solve(bounds, self._deadline)):
            self.shortfall = self._violation(bounds, progress)
        return is_solved

    def _violation(self, bounds: RowBounds, progress: int) -> Shortfall:
        """Name the earliest bound that the path clearly passes."""
        path, limits = self.solver.path, self._enclosures.limits
        layout, rows = self._enclosures.layout, len(limits.lower)
        excess = bounds.excess(path.rows)
        shares = np.where(excess > bounds.tolerances, excess / bounds.sizes, 0)
        if not path.is_finite or not np.isfinite(bounds.tolerances).all():
            return Shortfall(-2, "along the paths that were tried, the model gave no finite state")
        # A soft bound gives way a little to any other that cannot be kept.
        if len(clear := np.argwhere(shares[:, :rows] > 0.05 * shares.max())):
            stage, row = clear[0]
            is_upper = path.rows[stage, row] > bounds.upper[stage, row]
            where = None if stage == len(shares) - 1 else int(stage)
            failure = limits.describe(row, is_upper, excess[stage, row], where)
            if not progress:
                return Shortfall(
                    0, f"in the best attempt, {failure}. Try a start further from that limit"
                )
            return Shortfall(
                progress,
                f"in the best attempt, with the uncertainty allowed for, {failure}. Try narrower "
                "ranges of uncertainty, or wider limits",
            )
        if shares.any():
            name = self._enclosures.model.states[int(shares[-1, rows:].argmax())].name
            return Shortfall(
                -1,
                f"the best attempt does not bring {name} to rest within {len(shares) - 1} steps, "
                f"{len(shares) - 1 - layout.horizon} of them beyond the horizon. Try a longer "
                "horizon, or wider limits on the inputs",
            )
        return Shortfall(-1, "the solver did not converge. Try a start nearer to the target")

    def _unproved(self, passed: Array, is_bounded: np.ndarray) -> Shortfall:
        """Say where a proof failed, given by how much its bounds pass the limits."""
        advice = "Try narrower ranges of uncertainty, or a shorter period or delay"
        if not is_bounded[:-1].all():
            steps = int(is_bounded.argmin()) + 1
            return Shortfall(
                2, f"the tube of the best attempt has no bound {steps} step(s) ahead. {advice}"
            )
        if not is_bounded[-1]:
            return Shortfall(
                3, f"the best attempt comes to rest, but was not proved to stay there. {advice}"
            )
        stage, row, side = np.argwhere(passed > 0)[0]
        where = None if stage == len(passed) - 1 else int(stage)
        failure = self._enclosures.limits.describe(row, side, passed[stage, row, side], where)
        return Shortfall(4, f"in the tube of the best attempt, {failure}. {advice}")
