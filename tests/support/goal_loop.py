"""A real controller, actuator and plant in simulated time, with goals given along the way."""

from stampc_core.link.actuation import Actuation, Receipt
from stampc_core.link.goal_keeper import GoalKeeper
from stampc_core.link.goals import GoalFeedback, GoalResult
from stampc_core.link.grid import Grid
from stampc_core.link.monitor import Monitor
from stampc_core.link.playback import Applied, Playback
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.triggering import Triggering
from stampc_core.simulation.plant import SimulatedPlant

GRID, GRACE = Grid(period=2), 1  # in half steps


class GoalLoop:
    """Joins the parts as the nodes do.

    Attributes:
        sensor: Gives the sample from the plant's reading, or None if there is none.
        loses_plans: Whether no plan reaches the actuator.
    """

    def __init__(self, controller):
        problem = controller.problem
        self.controller, self.plant = controller, SimulatedPlant(problem)
        self.retargeting = Retargeting(controller, live=True)
        self.keeper, self.monitor = GoalKeeper(controller, self.retargeting), Monitor(problem)
        self.triggering = Triggering(problem, controller, self.retargeting)
        self.triggers, self.states = [], [self.plant.state]
        self.sensor, self.loses_plans = lambda reading: reading, False
        self._actuation = Actuation(Playback(problem, problem.setpoint.input), GRID, GRACE, ())
        self._actuation.advance(GRID.instant(-1))
        self._input(-1)

    def target(self, tolerances=(), **target):
        return self.submit(list(target), [], list(target.values()), tolerances)

    def submit(self, *fields):
        key = object()
        self.keeper.submit(key, *fields)
        return key

    def feedback(self, key):
        return [it for it in self.keeper.reports if isinstance(it, GoalFeedback) and it.key is key]

    def results(self, key):
        return [it for it in self.keeper.reports if isinstance(it, GoalResult) and it.key is key]

    def result(self, key, within=400):
        """Run until a goal has its result."""
        for _ in range(within):
            if self.results(key):
                break
            self.run(1)
        (result,) = self.results(key)
        return result

    def run(self, steps):
        for step in range(self.plant.step, self.plant.step + steps):
            self._actuation.advance(GRID.instant(step))
            self.triggering.check_target(soonest=step)
            if step == self.triggering.due:
                self._trigger(step)
            self.keeper.poll(step, "the sensor is silent")
            self.plant.advance(self._input(step))
            self.states.append(self.plant.state)
        return self

    def _trigger(self, step):
        if (sample := self.sensor(self.plant.measure())) is None:
            self.triggering.skip_to(step + 1)
            return
        report = self._actuation.playback.report(step, self.triggering.steps_to_report)
        trigger = self.triggering.trigger(sample, report)
        self.triggers.append(trigger)
        self.monitor.observe(trigger)
        self.keeper.observe(trigger)
        if not self.loses_plans:
            self._actuation.offer(trigger.plan)

    def _input(self, step):
        self._actuation.advance(GRID.instant(step) + GRACE)
        for output in self._actuation.drain():
            if isinstance(output, Applied):
                applied = output.input
            elif isinstance(output, Receipt):
                self.triggering.on_receipt(output, soonest=step + 1)
        return applied
