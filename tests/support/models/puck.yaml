# A puck on a table, with a post and a speed limit that may change.
format: 2
name: puck
period: 0.1
states:
  x: {min: -3, max: 3}
  y: {min: -3, max: 3}
  vx: {}
  vy: {}
inputs:
  ax: {min: -2, max: 2}
  ay: {min: -2, max: 2}
disturbances:
  draught: {min: -0.02, max: 0.02}
online: {post: [0, 2.5], radius: 0.3, fastest: 3}
next:
  x: x + period * vx + period^2 / 2 * ax
  y: y + period * vy + period^2 / 2 * ay
  vx: vx + period * (ax + draught)
  vy: vy + period * ay
constraints:
  post: (x - post[0])^2 + (y - post[1])^2 >= radius^2
  speed: vx <= fastest
cost: {Q: [10, 10, 0.1, 0.1], R: [0.1, 0.1]}
controller: {horizon: 10, max_interval: 4}
simulation:
  steps: 60
  initial_state: [-2, 0, 0, 0]
