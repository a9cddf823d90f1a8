"""The compiled enclosures of one plant."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Progress
from stampc_core.numerics.codegen import compiled
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.open_loop import OpenLoop
from stampc_core.prediction.tube import tube_function
from stampc_core.problem.augmentation import augmented
from stampc_core.problem.problem import Problem, ranges
from stampc_core.verification.box_bound import box_bound_function
from stampc_core.verification.terminal.store import plant_key


class Enclosures:
    """The functions with which every plan for one problem is proved.

    Attributes:
        model: The augmented problem, which plans are made for.
        is_augmented: Whether the model differs from the problem, by noise, delay or input rates.
        plant: Identifies the model's equations, limits and uncertainty.
        open_loop: Encloses the true state, over the delay as well as the horizon.
        whole_box: `box_bound_function` on one box, giving its `outcome`.
        many_boxes: `box_bound_function` on a batch of boxes.
        tube_size: How many numbers describe a tube, a measure of the work for one box.
    """

    def __init__(self, problem: Problem, progress: Progress | None = None) -> None:
        self.model = model = augmented(problem)
        self.plant, self.layout = plant_key(model), Layout.of(model)
        self.is_augmented = model is not problem
        self._noise = np.array([[state.noise] for state in problem.states])
        self._lower, self._upper = (ends[:, None] for ends in ranges(problem.states))

        settings, tube = problem.settings, tube_function(model)
        longer = replace(settings, horizon=settings.horizon + settings.delay_steps)
        true = replace(problem, settings=longer)
        true_tube = tube_function(true) if self.is_augmented else tube
        true_tube, box_bound = compiled(
            [true_tube, box_bound_function(tube, self.layout)], progress
        )
        self.open_loop = OpenLoop(true, true_tube)
        self.tube_size: int = sum(map(tube.nnz_out, ("centre", "generators", "lo", "hi")))
        self.whole_box = Kernel(box_bound, inputs=box_bound.name_in()[:-1], outputs=["outcome"])
        capacity = 32 if self.tube_size < 20_000 else 2
        self.many_boxes = Kernel(box_bound, ("w_lo", "w_hi"), capacity=capacity)

    def true_state_bounds(self, proved: Array) -> Array:
        """Turn a proof's bounds on the augmented state into bounds on the true state.

        The proof is about the measured state, so the noise is added. It kept that state inside
        limits that are narrowed by the noise, so the true state is proved to keep its own.
        """
        if not self.is_augmented:
            return proved
        measured = proved[:, : len(self._noise)]
        widened = measured + (self._noise + RELATIVE * (self._noise + np.abs(measured))) * [-1, 1]
        np.maximum(widened[..., :1], self._lower, out=widened[..., :1])
        np.minimum(widened[..., 1:], self._upper, out=widened[..., 1:])
        return np.asarray(widened)
