"""Plants that go places, with physics of their own, and a loop in which things change."""

from pathlib import Path

import numpy as np

from support.loops import continuous, shipped

PUCK, ROVER, CAR = (
    str(Path(__file__).with_name("models") / f"{name}.yaml") for name in ("puck", "rover", "car")
)


def puck(x, u, k):
    draught = 0.02 * np.sign(np.sin(k / 5))
    return np.append(x[:2] + 0.1 * x[2:] + 0.005 * u, x[2:] + 0.1 * (u + np.array([draught, 0])))


def rover(x, u, k, grip=1.05):
    _, _, heading, speed = x
    rates = speed * np.cos(heading), speed * np.sin(heading), grip * u[1], grip * u[0]
    return x + 0.1 * np.array(rates)


def car(x, u, k):
    _, _, course, speed = x
    rates = speed * np.cos(course), speed * np.sin(course), speed * u[1], u[0] - 0.2
    return x + 0.1 * np.array(rates)


def _wheels(x, u, k):
    left, right = 0.98 * (u[0] - 0.2 * u[1]), 0.91 * (u[0] + 0.2 * u[1])
    return [
        (left + right) / 2 * np.cos(x[2]),
        (left + right) / 2 * np.sin(x[2]),
        (right - left) / 0.4,
    ]


diff_drive = continuous(_wheels, 0.1)


def wheeled(*overrides):
    """The robot of `circuit`, with no reference of its own."""
    return shipped("circuit", "reference=null", *overrides)


def driven(controller, plant, start, steps, told=None, budget=lambda k: None):
    """Close the loop. `told` maps a step to a call on the controller, which cuts an interval short.

    Returns the states, the inputs and the decisions. It ends at one that is not certified.
    """
    told, delay = told or {}, controller.problem.settings.delay_steps
    states, inputs, decisions = [np.array(start, dtype=float)], [], []
    queue, due = [controller.problem.setpoint.input] * delay, 0
    for k in range(steps):
        if k in told:
            told[k](controller)
        if k == due or k in told:
            applied = inputs[decisions[-1].step :] if decisions else None
            decisions.append(controller.step(states[-1], applied, queue[:delay], budget(k)))
            if not decisions[-1].certified:
                break
            queue, due = [*queue[:delay], *decisions[-1].inputs], k + decisions[-1].interval
        inputs.append(queue.pop(0))
        states.append(np.array(plant(states[-1], inputs[-1], k)))
    return np.array(states), np.array(inputs), decisions


def all_certified(decisions):
    assert all(each.certified for each in decisions), decisions[-1].message
    return True
