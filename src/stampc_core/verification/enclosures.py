"""The compiled enclosures of one plant."""

from __future__ import annotations

from stampc_core.events import Progress
from stampc_core.numerics.codegen import compiled_together
from stampc_core.prediction.image import Image, stage_enclosure, stage_function
from stampc_core.prediction.joint_tube import joint_tube_function
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.open_loop import OpenLoop
from stampc_core.prediction.tube import TubeEnclosure, block_function
from stampc_core.prediction.unsteered import Unsteered
from stampc_core.problem.augmentation import augmented, with_remembered_inputs
from stampc_core.problem.problem import Problem, noise_bounds
from stampc_core.problem.rest import Ending, steady_ending
from stampc_core.problem.scales import sizes_of
from stampc_core.verification.box_bound import BoxBounds, box_bound_function
from stampc_core.verification.ending import EndingProver, ending_functions
from stampc_core.verification.limits import StageLimits
from stampc_core.verification.parking import ParkingProver, parking_function
from stampc_core.verification.present import PossibleStates

_NEGLIGIBLE = 1e-6  # of a state's size
_NOTICEABLE = 1_500  # operations, whose enclosure takes a second or two


class Enclosures:
    """The functions with which every plan for one problem is proved.

    Args:
        has_terminal_set: Whether plans may end in a terminal set of the problem's own.
        ending: How other plans end. By default, at a steady state.

    Attributes:
        model: The problem with the inputs that it must remember. Plans are about its true state.
        noise: The most by which a sample of that state is off.
        open_loop: Encloses the plant itself.
        endings: Encloses one stage, and proves an ending near a steady state.
        last_law: Proves the model's own kind of ending.
        box_bounds: For plans that end in a terminal set, if there may be any.
    """

    def __init__(
        self,
        problem: Problem,
        progress: Progress | None = None,
        has_terminal_set: bool = False,
        ending: Ending | None = None,
    ) -> None:
        self.problem, self.ending = problem, ending or steady_ending(problem)
        self.model = model = with_remembered_inputs(problem)
        self.layout, self.limits, self.noise = (
            Layout.of(model),
            StageLimits(model),
            noise_bounds(model),
        )
        if progress and (operations := model.dynamics.n_instructions()) >= _NOTICEABLE:
            progress(f"Enclosing the model's {operations:,} operations")
        stage = Image(stage_enclosure(model), self.layout.parameters)
        groups = [[block_function(model, stage), *ending_functions(stage)]]
        if self.ending.is_exact:
            groups.append([parking_function(model)])
        if has_terminal_set:
            measured = augmented(problem)
            is_other = self.noise.any() or problem.online
            enclosure = stage_enclosure(measured) if is_other else stage.enclosure
            tube = joint_tube_function(Layout.of(measured), enclosure)
            groups.append([box_bound_function(tube, Layout.of(measured))])
        (block, *parts), *others = compiled_together(groups, progress)

        self.tubes = TubeEnclosure(
            self.layout, block, _NEGLIGIBLE * sizes_of(model)[: len(model.states)]
        )
        self.endings = EndingProver(model, parts, self.ending.unbounded)
        self.last_law: EndingProver | ParkingProver = self.endings
        if self.ending.is_exact:
            self.last_law = ParkingProver(model, self.ending, others[0][0], self.endings)
        self.box_bounds = BoxBounds(others[-1][0], measured) if has_terminal_set else None
        self.open_loop = OpenLoop(problem, self.tubes)
        self.possible = PossibleStates(model, len(problem.states))
        self.unsteered = Unsteered(stage_function(model), self.layout)
