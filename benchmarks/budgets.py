"""The `budget` of speed.py: how far triggers pass a time budget, in processor time.

Each plant gets budgets that are multiples of its own median trigger, so that some bite. A run's
first trigger gets none, since no plan is in force to fall back on.
"""

import gc
import sys
import time

import numpy as np

from stampc_core import Budget, Controller, StampcError, Status

MULTIPLES = (1, 2)
ALLOWED = 1.1
HEADER = ["plant", "budget, ms", "triggers", "fallbacks", "stops", "over by a tenth", "worst / budget"]


class Budgeted(Controller):
    """Gives later triggers its `budget`, and records their processor time and their status."""

    budget, record = None, ()

    def reset(self):
        super().reset()
        self._is_first = True

    def step(self, *arguments, **named):
        is_first, self._is_first = self._is_first, False
        if is_first or self.budget is None:
            return super().step(*arguments, **named)
        began = time.thread_time()
        decision = super().step(*arguments, **named | {"budget": self.budget})
        self.record.append((time.thread_time() - began, decision.status))
        return decision


def measure(plants, triggers):
    """Return the table, and the measure with its target."""
    rows = [HEADER]
    controllers, total, late = {}, 0, 0
    for name, plant in plants.items():
        controller = plant.controller(Budgeted)
        try:
            runs = [plant.run(controller) for _ in range(3)]
        except (StampcError, RuntimeError) as error:
            print(f"{name} is not timed: {error}", file=sys.stderr)
            continue
        controllers[name] = controller, np.median([each.seconds for run in runs for each in run])
    gc.collect()
    gc.freeze()  # as the nodes do: a full collection can take 0.1 s
    for name, (controller, median) in controllers.items():
        for multiple in MULTIPLES:
            budget, record = multiple * median, []
            controller.budget, controller.record = Budget(seconds=budget), record
            while len(record) * len(controllers) * len(MULTIPLES) < triggers:
                plants[name].decisions(controller)
            seconds, statuses = zip(*record, strict=True)
            over = sum(each > ALLOWED * budget for each in seconds)
            counts = len(seconds), *map(statuses.count, (Status.FALLBACK, Status.STOPPED)), over
            longest = f"{max(seconds) / budget:.2f}"
            rows.append([name, f"{1e3 * budget:.3g}", *map(str, counts), longest])
            total, late = total + len(seconds), late + over
    gc.unfreeze()
    return [rows], [(f"triggers over their budget by a tenth, of {total}", late, 0)]
