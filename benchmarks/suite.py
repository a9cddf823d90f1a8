"""The plants on which speed is measured, and how each is run."""

from dataclasses import dataclass

import mujoco_robots
from stampc_core import Controller
from stampc_core.simulation.offline import simulate
from tasks import TASKS, Task

ROBOT_SECONDS = 10


@dataclass(frozen=True)
class Plant:
    """A problem, which runs against its own simulation unless it is one of the MuJoCo robots."""

    task: Task
    robot: bool = False

    def controller(self, kind=Controller):
        return kind(self.task.load(), stamped=self.robot)

    def decisions(self, controller):
        """Return those of a whole run, or of one up to where the controller stops."""
        if self.robot:
            steps = round(ROBOT_SECONDS / controller.problem.period)
            return mujoco_robots.run_without_ros(controller, self.task.file, 0, steps).decisions
        return list(simulate(controller).run.triggers)

    def run(self, controller):
        """Do the same, and raise RuntimeError unless all are certified."""
        decisions = self.decisions(controller)
        if doubted := [each for each in decisions if not each.certified]:
            raise RuntimeError(f"step {doubted[0].step} is not certified: {doubted[0].message}")
        return decisions


OWN = {name: Plant(Task(name)) for name in ("cart", "hoist", "quadrotor")}

_PUBLISHED = "circuit figure_eight obstacles reactor stirred_tank swing_up"
_FURTHER = "crane oscillator platoon spacecraft uncertain_gains arm"
SUITE = {name: Plant(TASKS[name]) for name in f"{_PUBLISHED} {_FURTHER}".split()}
SUITE |= {f"mujoco_{name}": Plant(Task(name), robot=True) for name in mujoco_robots.ROBOTS}
