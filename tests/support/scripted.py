"""Plans and decisions made to order, for testing the link with no solver."""

import functools
from types import SimpleNamespace

import numpy as np

from stampc_core.decision import Decision, Status
from stampc_core.errors import TargetError
from stampc_core.link.playback import Plan
from stampc_core.problem import load_problem
from stampc_core.problem.digest import problem_digest
from stampc_core.problem.problem import Setpoint


@functools.cache
def cart(*overrides):
    return load_problem("cart", overrides=overrides)


def plan(problem, id, start, inputs, assumed=(), **changes):
    values = {"follows": id - 1, "digest": problem_digest(problem), **changes}
    inputs, assumed = np.array(inputs, dtype=float), np.array(assumed, dtype=float)
    return Plan(id=id, start=start, inputs=inputs, assumed=assumed, **values)


class ScriptedController:
    """Its n-th decision, from 1, has the inputs n/10 + 0.01, n/10 + 0.02 and so on."""

    def __init__(self, problem, interval=3, spares=0, stops=None):
        self.problem, self.interval, self.spares = problem, interval, spares
        self.stops = stops or {}  # the cutoff of each decision that is to be stopped
        self.target, self.note = problem.setpoint, ""
        self.calls, self.resets, self.followed = [], 0, []
        self.guidance = SimpleNamespace(
            reference=None,
            values=dict,
            time=0.0,
            is_moving=False,
            is_stopping=False,
            has_moved_target=False,
        )

    def step(self, state, applied, committed, budget, ages=None):
        given = {"applied": applied, "committed": committed, "budget": budget}
        self.calls.append({**given, "ages": ages})
        number = len(self.calls)
        stopped = number in self.stops
        rows = 0 if stopped else self.interval + self.spares
        inputs = ((10 * number + np.arange(1, rows + 1)) / 100).reshape(-1, 1)
        return Decision(
            step=0,
            state=state,
            inputs=inputs[: self.interval],
            spare_inputs=inputs[self.interval :],
            committed=committed,
            status=Status.STOPPED if stopped else Status.OPTIMAL,
            certified=not stopped,
            message="scripted",
            beta=1.0,
            values=np.zeros(self.problem.settings.max_interval),
            parameter_bounds=np.array([[-1.0, 1.0]]),
            tube=np.zeros((0, 2, 2)),
            target=self.target.state,
            seconds=0.0,
            cutoff=self.stops.get(number),
        )

    def reset(self):
        self.resets += 1

    def route(self, target):
        if target["position"] > 2:
            raise TargetError("beyond the limit")
        return SimpleNamespace(wanted=target, note=self.note)

    def follow(self, route):
        self.followed.append(route.wanted)
        self.target = Setpoint(np.array([route.wanted["position"], 0.0]), self.target.input)
