# An underwater vehicle holds its place with a thruster that does nothing near zero.
format: 2
name: thruster
period: 0.1
tables:
  thrust: {points: [-1, -0.6, -0.08, 0.08, 0.5, 1], values: [-29, -14, 0, 0, 13, 37]}
states:
  position: {min: -3, max: 3, unit: m}
  speed: {min: -0.8, max: 0.8, unit: m/s}
inputs:
  command: {min: -1, max: 1}
disturbances:
  current: {min: -0.5, max: 0.5, unit: N}
next:
  position: position + period * speed
  speed: speed + period * (thrust(command) + current - 4 * speed - 18 * speed * abs(speed)) / 17
cost: {Q: [10, 1], R: [1]}
controller: {horizon: 10, max_interval: 3}
simulation: {steps: 90, initial_state: [2, 0]}
