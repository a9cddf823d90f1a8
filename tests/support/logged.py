"""Seeded logs of plants that are written in NumPy, with rough problem files for them."""

from dataclasses import dataclass

import numpy as np

from stampc_core import parse_problem
from stampc_core.analysis.fitting.logs.log import Log, Series

SHAPES = ("uniform", "corners", "held", "sine")
_END = "cost: {Q: 1, R: 1}\ncontroller: {horizon: 8}\n"


@dataclass(frozen=True)
class LoggedPlant:
    """`rate(x, u, v, d)` is the true plant, and `law(x, wish)` the hand that steers it.

    Attributes:
        pushes: A typical bound for each disturbance.
        noise: For each state, noise that is about as large as what a disturbance does in a step.
        hidden: The states that a log may leave out.
    """

    file: str
    rate: object
    law: object
    pushes: tuple
    noise: tuple
    hidden: tuple = ()


PLANTS = {
    "spring": LoggedPlant(
        """
period: 0.05
states: {position: {min: -3, max: 3, unit: m}, speed: {min: -9, max: 9, unit: m/s}}
inputs: {force: {min: -20, max: 20, unit: N}}
parameters:
  mass: {min: 1.0, max: 2.0, rate: 0, unit: kg}  # weighed with a bathroom scale
  stiffness: {min: 2, max: 6, rate: 0}
  damping: {min: 0.1, max: 1.5, rate: 0}
disturbances: {push: {min: 0, max: 0, unit: N}}
derivative:
  position: speed
  speed: (force + push - stiffness * (position + 0.2 * position^3) - damping * speed) / mass
""",
        lambda x, u, v, d: [
            x[1],
            (u[0] + d[0] - v[1] * (x[0] + x[0] ** 3 / 5) - v[2] * x[1]) / v[0],
        ],
        lambda x, wish: 4 * wish,
        (0.1,),
        (0.0002, 0.003),
        ("speed",),
    ),
    "balancer": LoggedPlant(
        """
period: 0.02
states: {angle: {min: -0.8, max: 0.8}, spin: {min: -8, max: 8}}
inputs: {torque: {min: -30, max: 30}}
parameters: {pull: {min: 10, max: 20, rate: 0}, gain: {min: 1.4, max: 2.6, rate: 0}}
disturbances: {gust: {min: -2, max: 2}}
derivative: {angle: spin, spin: pull * sin(angle) + gain * torque + gust}
""",
        lambda x, u, v, d: [x[1], v[0] * np.sin(x[0]) + v[1] * u[0] + d[0]],
        lambda x, wish: 3 * wish - 30 * x[0] - 6 * x[1],
        (0.2,),
        (0.0002, 0.004),
        ("spin",),
    ),
    "tank": LoggedPlant(
        """
period: 2
states: {level: {min: 0.1, max: 3, target: 1}}
inputs: {pump: {min: 0, max: 3}}
parameters: {outlet: {min: 0.03, max: 0.07, rate: 0}, flow: {min: 0.03, max: 0.07, rate: 0}}
disturbances: {rain: {min: -0.01, max: 0.01}}
next: {level: level + period * (flow * pump - outlet * sqrt(level) + rain)}
""",
        lambda x, u, v, d: [v[1] * u[0] - v[0] * np.sqrt(x[0]) + d[0]],
        lambda x, wish: 1 + 0.5 * wish + (1 - x[0]),
        (0.002,),
        (0.002,),
    ),
    "boat": LoggedPlant(
        """
period: 0.1
states: {surge: {min: -4, max: 4}, heading: {angle: true}, turn: {min: -3, max: 3}}
inputs: {left: {min: -9, max: 9}, right: {min: -9, max: 9}}
parameters:
  mass: {min: 4, max: 8, rate: 0}
  drag: {min: 1, max: 3, rate: 0}
  lever: {min: 0.2, max: 0.5, rate: 0}
disturbances: {wind: {min: 0, max: 0}, waves: {min: 0, max: 0}}
derivative:
  surge: (left + right - drag * surge + wind) / mass
  heading: turn
  turn: lever * (right - left) - turn - 0.2 * surge * turn + waves
""",
        lambda x, u, v, d: [
            (u[0] + u[1] - v[1] * x[0] + d[0]) / v[0],
            x[2],
            v[2] * (u[1] - u[0]) - x[2] - 0.2 * x[0] * x[2] + d[1],
        ],
        lambda x, wish: 1 + 2 * wish,
        (0.2, 0.05),
        (0.003, 0.0005, 0.005),
        ("turn",),
    ),
}


def rough_text(name):
    return f"format: 2\nname: {name}{PLANTS[name].file}{_END}"


def rough_problem(name, *overrides, hidden=False):
    keys = "measured=false", "initial=[-0.1, 0.1]"
    unread = [f"states.{state}.{key}" for state in PLANTS[name].hidden * hidden for key in keys]
    return parse_problem(rough_text(name), [*unread, *overrides])


def signal(random, shape, steps):
    """Return values within -1 and 1."""
    if shape == "sine":
        return np.sin(random.uniform(0.03, 0.6) * np.arange(steps) + random.uniform(0, 6))
    if shape == "corners":
        return random.choice([-1.0, 1.0], steps)
    hold = random.integers(3, 20) if shape == "held" else 1
    return np.repeat(random.uniform(-1, 1, steps), hold)[:steps]


def simulate(name, steps, parameters, pushes, seed=0, delay=0.0, slip=0.0, period=None):
    """Return the true states and the commands, in ten sub-steps of the midpoint rule a step.

    Args:
        parameters: One value of each, or a row for each step.
        pushes: A row for each step, or a function of the step and the state.
        delay: The steps by which the inputs act late, in tenths.
        slip: What is added to the state after each step.
    """
    plant, random = PLANTS[name], np.random.default_rng(seed)
    problem = rough_problem(name, *[f"period={period}"] * bool(period))
    parameters = np.broadcast_to(parameters, (steps, len(problem.parameters)))
    slip = np.broadcast_to(slip, (steps, len(problem.states)))
    wishes = np.transpose([signal(random, "held", steps) for _ in problem.inputs])
    x, states, commands, h = problem.setpoint.state.copy(), [], [], problem.period / 10
    for step in range(steps):
        states.append(x)
        commands.append(plant.law(x, wishes[step]))
        held = parameters[step], pushes(step, x) if callable(pushes) else pushes[step]
        acting = [commands[max((10 * step + i - round(10 * delay)) // 10, 0)] for i in range(10)]
        if problem.derivative is None:
            x = x + problem.period * np.array(plant.rate(x, np.mean(acting, axis=0), *held))
        for u in acting * (problem.derivative is not None):
            x = x + h * np.array(
                plant.rate(x + h / 2 * np.array(plant.rate(x, u, *held)), u, *held)
            )
        x = x + slip[step]
    return np.array(states), np.array(commands)


def as_log(problem, readings, commands, name="log"):
    """Return a log with one row a step. Angles wrap."""
    times, empty = problem.period * np.arange(len(readings)), Series(np.empty(0), np.empty(0))
    read = [
        Series(times, (values + np.pi) % (2 * np.pi) - np.pi if it.angle else values)
        if it.measured
        else empty
        for it, values in zip(problem.states, readings.T, strict=True)
    ]
    return Log(name, tuple(read), tuple(Series(times, values) for values in commands.T))


@dataclass(frozen=True)
class DrawnLog:
    """A log, with the true parameters, the true bounds and a word on what was drawn."""

    problem: object
    log: Log
    parameters: np.ndarray
    pushes: np.ndarray
    noise: np.ndarray
    label: str


def draw(seed, steps=None):
    """Draw the plant, its parameters, its sensors, and the sizes and shapes of its errors."""
    random = np.random.default_rng([seed, 1])
    name = list(PLANTS)[seed % len(PLANTS)]
    plant, shape = PLANTS[name], random.choice(SHAPES)
    hidden, level = bool(plant.hidden) and random.random() < 0.5, random.choice([0, 0.1, 1, 3])
    steps, problem = steps or int(random.integers(300, 1500)), rough_problem(name, hidden=hidden)
    parameters = np.array([random.uniform(it.min, it.max) for it in problem.parameters])
    pushes = np.array(plant.pushes) * random.uniform(0.5, 2, len(plant.pushes))
    values = pushes * np.transpose([signal(random, shape, steps) for _ in pushes])
    states, commands = simulate(name, steps, parameters, values, seed)
    noise = level * np.array(plant.noise) * [it.measured for it in problem.states]
    log = as_log(problem, states + noise * random.uniform(-1, 1, states.shape), commands)
    label = f"{name}, {steps} steps, {shape}, noise x{level:g}{', speed unmeasured' * hidden}"
    return DrawnLog(problem, log, parameters, pushes, noise, label)
