"""Problems that several tests use, beyond the shipped ones."""

from pathlib import Path

from stampc_core.problem import build_problem, parse_problem, shipped_problems

CART = shipped_problems()["cart"].read_text()
JUMPING_LOAD, SPLIT_PROOF = (
    str(Path(__file__).with_name("faults") / f"{name}.yaml")
    for name in ("jumping_load", "split_proof")
)
CRUISER = """
format: 2
name: car
period: 0.1
states: {distance: {}, speed: {min: 0, max: 20, target: 10}}
inputs: {force: {min: -5, max: 5}}
next: {distance: distance + 0.1 * speed, speed: speed + 0.1 * force}
cost: {Q: [0, 1], R: [0.1]}
controller: {horizon: 5}
"""


def edited_cart(*replacements):
    """Return the cart's text with each (old, new) pair of fragments replaced."""
    text = CART
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


def cart(*overrides):
    return parse_problem(CART, overrides)


def scalar(next_state="0.5 * x + u", **sections):
    """A plant with one state x and one input u."""
    defaults = {
        "period": 0.1,
        "states": {"x": {"min": -1, "max": 1}},
        "inputs": {"u": {"min": -1, "max": 1}},
        "next": {"x": next_state},
        "cost": {"Q": [1], "R": [1]},
        "controller": {"horizon": 5},
    }
    return build_problem(**{**defaults, **sections})


def heavy_r():
    """An unstable plant whose input is so dear that LQR hardly acts."""
    return build_problem(
        name="heavy_r",
        period=0.1,
        states={"angle": {"min": -2, "max": 2}, "speed": {}},
        inputs={"torque": {"min": -5, "max": 5}},
        parameters={"gain": {"min": 0.9, "max": 1.1, "rate": 0}},
        disturbances={"push": {"min": -0.1, "max": 0.1}},
        next={
            "angle": "angle + period * speed",
            "speed": "speed + period * (2 * sin(angle) + gain * torque + push)",
        },
        cost={"Q": [1, 1], "R": [100]},
        controller={"horizon": 15, "max_interval": 4},
        simulation={
            "steps": 40,
            "initial_state": [1, 0.5],
            "parameters": {"gain": 0.93},
            "disturbances": {"push": "0.1 * sin(k / 3)"},
        },
    )


def chain(masses, **sections):
    """Masses on stiffening springs of uncertain stiffness. Every second one is driven."""
    states, inputs, derivative = {}, {}, {}
    tension = [f"(p{i} - {f'p{i - 1}' if i else 0})" for i in range(masses)]
    tension = [f"(stiffness * {s} + 0.02 * {s}^3)" for s in tension] + ["0"]
    for i in range(masses):
        states |= {f"p{i}": {"min": -1, "max": 1}, f"v{i}": {}}
        force = f"{tension[i + 1]} - {tension[i]} - 0.3 * v{i}" + (" + push" if i == 0 else "")
        if (masses - i) % 2:
            inputs[f"u{i}"] = {"min": -2, "max": 2}
            force += f" + u{i}"
        derivative |= {f"p{i}": f"v{i}", f"v{i}": force}
    return build_problem(
        period=0.2,
        states=states,
        inputs=inputs,
        parameters={"stiffness": {"min": 0.95, "max": 1.05, "rate": 0}},
        disturbances={"push": {"min": -0.02, "max": 0.02}},
        derivative=derivative,
        substeps=1,
        cost={"Q": [1] * len(states), "R": [1] * len(inputs)},
        **{"controller": {"horizon": 10}, **sections},
    )
