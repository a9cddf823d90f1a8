# A spacecraft that turns half round under limits on its rates, with its attitude as a quaternion.
# Numbers from antoineleeman/nonlinear-system-level-synthesis (Leeman and others, 2023), which makes
# one plan and adds each disturbance at the end of its step. Here they act throughout the step.
# The signals and the run's length are ours.
format: 2
name: spacecraft
period: 1
constants: {Ix: 5, Iy: 2, Iz: 1, c: cos(pi / 8), s: sin(pi / 8), degree: pi / 180}
states:
  q0: {target: 1}
  q1: {}
  q2: {}
  q3: {}
  wx: {min: -0.1, max: 0.1, unit: rad/s}
  wy: {min: -0.1, max: 0.1, unit: rad/s}
  wz: {min: -0.1, max: 0.1, unit: rad/s}
inputs:
  tx: {min: -0.1, max: 0.1, unit: N m}
  ty: {min: -0.1, max: 0.1, unit: N m}
  tz: {min: -0.1, max: 0.1, unit: N m}
disturbances:
  dx: {min: -0.005, max: 0.005, unit: rad/s^2}
  dy: {min: -0.005, max: 0.005, unit: rad/s^2}
  dz: {min: -0.005, max: 0.005, unit: rad/s^2}
derivative:
  q0: -(wx * q1 + wy * q2 + wz * q3) / 2
  q1: (wx * q0 + wy * q3 - wz * q2) / 2
  q2: (wy * q0 + wz * q1 - wx * q3) / 2
  q3: (wz * q0 + wx * q2 - wy * q1) / 2
  wx: (tx + (Iy - Iz) * wy * wz) / Ix + dx
  wy: (ty + (Iz - Ix) * wz * wx) / Iy + dy
  wz: (tz + (Ix - Iy) * wx * wy) / Iz + dz
substeps: 1
cost: {Q: [0.7, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7], R: [1, 1, 1]}
controller: {horizon: 10}
simulation:
  steps: 60
  initial_state: [s^2, c^2, s * c, -s * c, -degree, -4.5 * degree, 4.5 * degree]
  disturbances: {dx: 0.005 * sin(k / 3), dy: 0.005 * cos(k / 4), dz: -0.005 * sin(k / 5)}
