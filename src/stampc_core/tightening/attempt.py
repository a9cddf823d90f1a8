"""From a path to a certified plan: tighten, solve, enclose, and repeat until the tube fits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, Matrices, Matrix, Vector, frozen
from stampc_core.budget import Deadline
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast
from stampc_core.sets.polytope import Polytope
from stampc_core.tightening import shortfall
from stampc_core.tightening.back_off import row_sizes, tightened
from stampc_core.tightening.linear_tube import LinearTube
from stampc_core.tightening.nominal import NominalProblem
from stampc_core.tightening.regulator import Feedback
from stampc_core.tightening.sqp import PathSolver
from stampc_core.tightening.subproblem import RowBounds
from stampc_core.verification.enclosures import Enclosures
from stampc_core.verification.ending import EndingHint
from stampc_core.verification.gate import CertifiedPlan, Rejection, verify
from stampc_core.verification.tail import TailClaim

_SOLVES, _PROOFS = 4, 4
_MOST_CELLS = 128
_MOST_LOOSENESS = 0.5  # that is carried over to the next trigger


_Pieces = tuple[int, ...]
_NO_EXCESS = frozen([[[0]]])


class Experience(NamedTuple):
    """What earlier proofs needed.

    Attributes:
        looseness: The share by which the proved tube was wider than the linear one, for each row.
        cell: The width of a cell of the parameters, if they were cut into any.
        ending: What the proofs of the ending leave for each other.
    """

    looseness: Matrices = _NO_EXCESS
    cell: Vector | None = None
    ending: EndingHint | None = None


class Attempt:
    """The search for a plan with one length of tail and one design of feedback.

    Attributes:
        deadline: That of the trigger.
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
        self.solver, self.feedback = solver, feedback
        self._forecast, self._enclosures, self.deadline = forecast, enclosures, deadline
        self._tube: LinearTube | None = None
        looseness = experience.looseness
        if len(looseness) not in (1, len(solver.path.rows)):  # the tail's length is new
            stages = np.minimum(np.arange(len(solver.path.rows) - 1), len(looseness) - 2)
            looseness = looseness[np.append(stages, -1)]
        self._looseness, self._cell = looseness, experience.cell
        self._hint = experience.ending or EndingHint()
        self._spans = forecast.anchor.upper - forecast.anchor.lower
        self._sizes = row_sizes(solver.problem, solver.path)
        self.shortfall = shortfall.UNTRIED

    @property
    def experience(self) -> Experience:
        """What the proofs have needed so far."""
        return Experience(self._looseness, self._cell, self._hint)

    @property
    def tube(self) -> LinearTube:
        """The linear tube about the present path."""
        solver = self.solver
        if self._tube is None or self._tube.path is not solver.path:
            self._tube = LinearTube(solver.problem, solver.path, self.feedback, self._forecast)
        return self._tube

    def fit_nominal(self) -> bool:
        """Solve for the path within the plant's own limits, as if nothing were uncertain."""
        widths = np.zeros((len(self.solver.path.rows), self._enclosures.layout.stage_rows, 1))
        return self._solve(self._bounds(widths, 1), is_tightened=False)

    def fit_clear(self) -> bool:
        """Solve as `fit_nominal` does if no limit was active before, and say if still none is."""
        solver, rows = self.solver, self._enclosures.layout.stage_rows
        if np.count_nonzero(solver.active[:, :rows]) or not (
            solver.is_settled or self.fit_nominal()
        ):
            return False
        return not np.count_nonzero(solver.active[:, :rows])

    def fit(self, open_loop: int, excess: Matrices = _NO_EXCESS) -> bool:
        """Move the path until its linear tube, wider by `excess`, keeps the limits."""
        solver = self.solver
        widest = _NO_EXCESS
        for solves in range(_SOLVES + 1):
            widths = _loosened(self.tube.widths(open_loop), self._looseness, excess)
            bounds = self._bounds(widths, open_loop)
            if solver.is_settled and bounds.are_kept(solver.path.rows):
                return True
            if solves > 1:  # the tube moves with the path, so get ahead of it
                widest = np.maximum(widest, widths + (widths - widest).clip(min=0))
                bounds = self._bounds(widest, open_loop)
            else:
                widest = widths
            if (
                solves == _SOLVES
                or np.count_nonzero(bounds.lower <= bounds.upper) < bounds.lower.size
            ):
                break
            if not self._solve(bounds, is_tightened=True):
                return False
        self.shortfall = shortfall.of_path(self._enclosures, solver.path, bounds, is_tightened=True)
        return False

    def certify(self, open_loop: int, may_split: bool) -> CertifiedPlan | None:
        """Prove the policy along a path that fits. Widen the back-offs if the proof needs that.

        With `may_split`, also use more cells than the last proof did.
        """
        pieces = self._pieces()
        first, least, strikes = self.solver.copy(), np.inf, 0
        while True:
            result, miss = self._certify_on(pieces, open_loop)
            if result is not None:
                self._remember(pieces)
                return result
            # Give up once finer cells have twice failed to narrow a tube that has a bound.
            strikes = strikes + 1 if 0.9 * least < miss < np.inf else 0
            least, effects = min(least, miss), self._effects() / pieces
            if (
                not (may_split and effects.any())
                or strikes == 2
                or 2 * math.prod(pieces) > _MOST_CELLS
            ):
                return None
            pieces = (*(count << (i == effects.argmax()) for i, count in enumerate(pieces)),)
            self.solver = first.copy()
            self._remember(pieces)

    def certify_as_it_is(self, open_loop: int) -> CertifiedPlan | None:
        """Try one proof of the present path, with no look at its linear tube.

        It goes on with the piece of work that the caller has begun, and has no checkpoint.
        """
        result = self._verify(pieces := self._pieces(), open_loop)
        if not isinstance(result, CertifiedPlan):
            return None
        self._remember(pieces)
        return result

    def forget(self) -> bool:
        """Drop the back-offs that earlier proofs needed, and say if there were any."""
        before, self._looseness = self._looseness, _NO_EXCESS
        return bool(before.any())

    def _effects(self) -> Array:
        """Return how much each parameter's range widens the tube, if cells of it are sound."""
        may_split = (self._forecast.drift[-1] == 0) & (self._spans > 0)
        effects = self.tube.parameter_effects() * may_split
        # A mass does not move a path that is at rest, but it still changes the feedback about it.
        return np.where(may_split & (effects == 0), effects.max(initial=0) / 4 or 1.0, effects)

    def _pieces(self) -> _Pieces:
        """Cut the ranges as finely as last time, unless a violation has since made them whole."""
        if (cell := self._cell) is None:
            return (1,) * len(self._spans)
        pieces = np.ceil(self._spans / cell - 1e-9).clip(min=1)
        return (*map(int, pieces),) if pieces.prod() <= _MOST_CELLS else (1,) * len(pieces)

    def _verify(self, pieces: _Pieces, open_loop: int) -> CertifiedPlan | Rejection:
        policy, start = self.tube.policy(open_loop), self.solver.problem.origin
        box, is_cut = Polytope.box(start.sample, start.sample), start.kept is not None
        claim = TailClaim(
            policy,
            box,
            self._forecast,
            self._enclosures,
            pieces,
            is_cut,
            known=start.known,
            hint=self._hint,
        )
        return verify(claim, deadline=self.deadline)

    def _remember(self, pieces: _Pieces) -> None:
        """Keep a cell's width. It grows a little at each trigger, in case fewer cells will do."""
        self._cell = None
        if math.prod(pieces) > 1:
            self._cell = np.where(np.greater(pieces, 1), 1.05 * self._spans / pieces, np.inf)

    def _certify_on(self, pieces: _Pieces, open_loop: int) -> tuple[CertifiedPlan | None, float]:
        """Return the plan if any, and by what share of a size the first proof missed the limits."""
        enclosures = self._enclosures
        sizes = self._sizes[: enclosures.layout.stage_rows, None]
        excess, misses = _NO_EXCESS, []
        for _ in range(_PROOFS):
            self.deadline.checkpoint()
            tube, result = self.tube, self._verify(pieces, open_loop)
            proved = result.rows if isinstance(result, CertifiedPlan) else result.bounds
            beyond, looseness = _beyond(
                self.solver.problem, tube.path.rows, tube.widths(open_loop), proved, self._sizes
            )
            if isinstance(result, CertifiedPlan):
                self._looseness = looseness
                return result, 0.0
            misses.append(float(np.fmin((enclosures.limits.excess(proved) / sizes).max(), np.inf)))
            excess = np.maximum(excess, 1.1 * beyond)
            fits = np.isfinite(proved).all() and self.fit(open_loop, excess)
            self.shortfall = shortfall.of_proof(enclosures, proved, self.solver.problem)
            if not fits:
                break
        return None, misses[0]

    def _bounds(self, widths: Array, open_loop: int) -> RowBounds:
        problem, path = self.solver.problem, self.solver.path
        return tightened(self._enclosures, problem, path, self._sizes, widths, open_loop)

    def _solve(self, bounds: RowBounds, is_tightened: bool) -> bool:
        if not (is_solved := self.solver.solve(bounds, self.deadline)):
            path = self.solver.path
            self.shortfall = shortfall.of_path(self._enclosures, path, bounds, is_tightened)
        return is_solved


@translated
def _loosened(widths: Matrix, looseness: Matrices, excess: Matrices) -> Matrices:
    return np.asarray(widths[..., None] + np.maximum(widths[..., None] * looseness, excess))


@translated
def _beyond(
    problem: NominalProblem, rows: Matrix, widths: Matrix, proved: Matrices, sizes: Vector
) -> tuple[Matrices, Matrices]:
    """Return by how much each side of a proved tube is beyond the linear one, and its looseness."""
    count, ending = widths.shape[1], problem.stages.ending
    beyond = np.array([rows[:, :count] - proved[..., 0], proved[..., 1] - rows[:, :count]]) - widths
    beyond[:, -1, -problem.layout.states :][:, ending.unbounded] = 0
    looseness = (beyond / (widths + 1e-6 * sizes[:count])).clip(0, _MOST_LOOSENESS)
    return beyond.transpose(1, 2, 0), looseness.transpose(1, 2, 0)
