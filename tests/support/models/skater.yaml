# The smallest robot with a position, a reference and an obstacle that can move.
format: 2
name: skater
period: 0.1
states:
  x: {min: -20, max: 1.1, unit: m}
  y: {min: -20, max: 20, unit: m}
inputs:
  east: {min: -2, max: 2}
  north: {min: -2, max: 2}
disturbances:
  drift: {min: -0.05, max: 0.05}
next:
  x: x + 0.1 * (east + drift)
  y: y + 0.1 * north
online: {post_x: -0.5, post_y: 0.5}
constraints:
  post: (x - post_x)^2 + (y - post_y)^2 >= 0.1^2
reference:
  x: cos(t)
  y: sin(t)
cost: {Q: [10, 10], R: [0.1, 0.1]}
controller: {horizon: 5, max_interval: 3}
simulation:
  steps: 30
  initial_state: [1, -0.1]
  disturbances: {drift: 0.05 * sin(k / 3)}
  online: {10: {post_x: 0.2}}
