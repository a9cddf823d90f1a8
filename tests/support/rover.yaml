# A differential-drive robot for tests in real time. A post can be put in its way.
format: 2
name: rover
period: 0.2
constants: {track: 0.4}
states:  # the noise covers the odometry's age, the motors' lag and late commands
  x: {min: -1, max: 4, noise: 0.01}
  y: {min: -2, max: 2, noise: 0.01}
  heading: {angle: true, noise: 0.02}
inputs:
  speed: {min: 0, max: 0.6}
  turn_rate: {min: -1, max: 1}
parameters:
  slip_left: {min: 0, max: 0.06, rate: 0.002}
  slip_right: {min: 0, max: 0.06, rate: 0.002}
online: {post_x: 10, post_y: 10}
definitions:
  left: (1 - slip_left) * (speed - turn_rate * track / 2)
  right: (1 - slip_right) * (speed + turn_rate * track / 2)
derivative:
  x: (left + right) / 2 * cos(heading)
  y: (left + right) / 2 * sin(heading)
  heading: (right - left) / track
substeps: 1
constraints:
  post: (x - post_x)^2 + (y - post_y)^2 >= 0.2^2
cost: {Q: [10, 10, 0.3], R: [0, 0], rate: {speed: 1, turn_rate: 0.1}}
controller: {horizon: 10, max_interval: 3, delay_steps: 1, spare_steps: 2}
