"""The compiled enclosures of one plant."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Progress
from stampc_core.numerics.codegen import compiled_together
from stampc_core.prediction.image import Image, stage_enclosure, stage_function
from stampc_core.prediction.joint_tube import JointTube
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.matched import matching
from stampc_core.prediction.open_loop import OpenLoop
from stampc_core.prediction.readings import sensor_error_function
from stampc_core.prediction.tube import TubeEnclosure
from stampc_core.prediction.unsteered import Unsteered
from stampc_core.problem.augmentation import augmented, with_estimate, with_remembered_inputs
from stampc_core.problem.integration_error import error_curve
from stampc_core.problem.online import online_vector
from stampc_core.problem.problem import Problem, is_measured, noise_bounds
from stampc_core.problem.rest import Ending, steady_ending
from stampc_core.problem.scales import sizes_of
from stampc_core.problem.timing import has_model_error
from stampc_core.verification.box_bound import BoxBounds
from stampc_core.verification.ending import EndingProver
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
        has_observer: Whether their feedback acts on an observer's estimate.

    Attributes:
        model: The problem with the inputs that it must remember. Plans are about its true state.
        noise: The most by which a sample of that state is off.
        estimated: The number of states that the observer estimates, or 0.
        tubes: Encloses policies for the model `with_estimate`, as the provers of endings do.
        is_unmeasured: Marks the states of that model on which no feedback may act.
        model_rows: Where the model's own rows are among that one's.
        is_delicate: Whether an observer or a latency makes the loop sensitive to remainders.
        matching: How the remainders of the model's states are then split, if at all.
        open_loop: Encloses the plant itself.
        endings: Encloses one stage, and proves an ending near a steady state.
        last_law: Proves the model's own kind of ending.
        box_bounds: For plans that end in a terminal set, if there may be any.
    """

    limits: StageLimits
    unsteered: Unsteered

    def __init__(
        self,
        problem: Problem,
        progress: Progress | None = None,
        has_terminal_set: bool = False,
        ending: Ending | None = None,
        has_observer: bool = False,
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
        self.estimated = count = len(problem.states) * has_observer
        proved, last = with_estimate(model, count), self.ending.with_estimate(count)
        layout, self.is_unmeasured, matched = Layout.of(proved), ~is_measured(proved), None
        self.is_delicate = last.rest is None and (has_observer or problem.settings.latency > 0)
        if self.is_delicate:
            matched = matching(problem, last.settling, layout.constraints)
        self.matching = matched and matched.of_rows(layout.constraints, self.layout.states)
        added = np.r_[
            self.layout.inputs : layout.inputs, layout.stage_rows - count : layout.stage_rows
        ]
        self.model_rows = np.delete(np.arange(layout.stage_rows), added)
        stage = Image(
            stage_enclosure(proved),
            layout.parameters,
            layout.disturbances,
            matched,
            layout.constraints,
        )
        optional = {
            "sensor": sensor_error_function(problem, proved),
            "curve": error_curve(problem) if has_model_error(problem) else None,
            "parking": parking_function(proved) if self.ending.is_exact else None,
        }
        graphs = {name: graph for name, graph in optional.items() if graph is not None}
        groups, joint = [[*stage.functions, *graphs.values()]], None
        if has_terminal_set:
            measured = augmented(problem)
            joint = JointTube(Layout.of(measured), stage_enclosure(measured))
            groups.append(joint.functions)
        functions, *others = compiled_together(groups, progress)
        stage.use(functions[: len(stage.functions)])
        named = dict(zip(graphs, functions[len(stage.functions) :], strict=True))

        of_states, of_inputs = np.split(sizes_of(model), [self.layout.states])
        sizes = np.concatenate([of_states, of_states[:count], of_inputs, of_states[:count]])
        negligible, self._stage = _NEGLIGIBLE * sizes[: layout.states], stage
        self.tubes = TubeEnclosure(
            proved, stage, named.get("sensor"), named.get("curve"), negligible
        )
        self.endings = EndingProver(proved, stage, self.tubes, last.unbounded, sizes)
        self.last_law: EndingProver | ParkingProver = self.endings
        if self.ending.is_exact:
            self.last_law = ParkingProver(proved, last, named["parking"], self.endings)
        self.box_bounds: BoxBounds | None = None
        if joint:
            joint.use(others[0])
            self.box_bounds = BoxBounds(joint, measured)
        self.open_loop = OpenLoop(problem, self.tubes)
        self.possible = PossibleStates(model, len(problem.states))
        self.unsteered = Unsteered(stage_function(model), self.layout)

    def remainders(self, lower: Array, upper: Array) -> Array:
        """Return how far each next state may be from its polynomial, on a box of (x, u, w)."""
        layout, count = self.layout, self.estimated
        places = [layout.states] * count + [layout.states + layout.inputs] * count
        box = np.insert(lower, places, 0), np.insert(upper, places, 0)
        errors = self._stage.expansion(*box, online_vector(self.model.online)).error
        return errors[layout.constraints :][: layout.states]
