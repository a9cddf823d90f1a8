# A sprung slider for tests in real time. Its stop input leaves it at rest away from the target.
format: 1
name: slider
period: 0.1

states:
  position: {min: -2, max: 2}
  velocity: {min: -3, max: 3}
inputs:
  force: {min: -3, max: 3}
parameters:
  friction: {min: -0.05, max: 0.05, rate: 0.005}
disturbances:
  push: {min: -0.03, max: 0.03}

next:
  position: position + 0.3 * velocity
  velocity: velocity + 0.3 * (force + push - position - (1.5 + friction) * velocity)

cost: {Q: [1, 0.5], R: [0.5]}

controller: {horizon: 6, max_interval: 3, spare_steps: 3, delay_steps: 1, trigger_slack: 1}

simulation:
  steps: 20
  initial_state: {position: -0.5, velocity: 0}
  parameters: {friction: 0.03}
  disturbances: {push: 0.03 * sin(k / 2)}
