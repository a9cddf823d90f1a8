# A wheeled robot with momentum, which cannot reverse, in a room.
format: 2
name: rover
period: 0.1
states:
  x: {min: -2, max: 2}
  y: {min: -2, max: 2}
  heading: {angle: true}
  speed: {min: 0, max: 1}
inputs:
  push: {min: -1.5, max: 1.5}
  turn_rate: {min: -2, max: 2}
parameters:
  grip: {min: 0.95, max: 1.05, rate: 0}
next:
  x: x + period * speed * cos(heading)
  y: y + period * speed * sin(heading)
  heading: heading + period * grip * turn_rate
  speed: speed + period * grip * push
cost: {Q: [10, 10, 0, 0], R: [0.1, 0.1]}
controller: {horizon: 15, max_interval: 4}
simulation:
  steps: 80
  initial_state: [0, 0, 0, 0.2]
  parameters: {grip: 1.03}
