# A double integrator with a long period. It can pass its limit and be back by the next step.
format: 2
name: overshoot
period: 0.5
states: {x: {min: -1, max: 1}, v: {}}
inputs: {a: {min: -10, max: 10}}
derivative: {x: v, v: a}
cost: {Q: [1, 1], R: [1]}
controller: {horizon: 6, between_steps: true}
simulation: {steps: 20, initial_state: [0.95, 1.5]}
