"""The `budget` of speed.py: how far triggers pass a time budget, in processor time.

Each plant gets budgets that are multiples of its own median trigger, so that some bite. A run's
first trigger gets none, since no plan is in force to fall back on.
"""

import gc
import sys
import time
from collections import Counter

import numpy as np

from stampc_core import Budget, Controller, StampcError, Status

MULTIPLES = (1, 2)
ALLOWED = 1.1
HEADER = ["plant", "budget, ms", "triggers", "fallbacks", "stops", "over by a tenth"]
HEADER += ["of those, with no solving", "worst / budget"]


class Budgeted(Controller):
    """Gives later triggers its `budget`, and records their processor time with their decisions."""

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
        self.record.append((time.thread_time() - began, decision))
        return decision


def measure(plants, triggers):
    """Return the table, and the measure with its target."""
    rows = [HEADER]
    controllers, total, late = {}, Counter(), Counter()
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
            while len(record) * len(controllers) < triggers:
                plants[name].decisions(controller)
            statuses = [decision.status for _, decision in record]
            over = [decision.cutoff for seconds, decision in record if seconds > ALLOWED * budget]
            counts = [len(record), *map(statuses.count, (Status.FALLBACK, Status.STOPPED))]
            counts += [len(over), over.count(0)]
            longest = max(seconds for seconds, _ in record) / budget
            rows.append([name, f"{1e3 * budget:.3g}", *map(str, counts), f"{longest:.2f}"])
            total[multiple] += len(record)
            late[multiple] += len(over)
    gc.unfreeze()
    label = "triggers a tenth over a budget of {} x the median, of {}"
    return [rows], [(label.format(each, total[each]), late[each], 0) for each in MULTIPLES]
