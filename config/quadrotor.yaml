# A planar quadrotor in a side wind, whose mass is known to 5 %. It flies to a point 1 m away,
# and then to another.
format: 2
name: quadrotor
period: 0.05  # s

constants: {gravity: 9.81, arm: 0.25, inertia: 0.00383}

states:
  x: {unit: m}
  z: {unit: m}
  tilt: {min: -pi / 3, max: pi / 3, unit: rad}
  vx: {unit: m/s}
  vz: {unit: m/s}
  spin: {unit: rad/s}
inputs:
  right: {min: -1, max: 3.5, unit: N}
  left: {min: -1, max: 3.5, unit: N}
parameters:
  mass: {min: 0.95 * 0.486, max: 1.05 * 0.486, rate: 0, unit: kg}
disturbances:
  wind: {min: -0.1, max: 0.1, unit: m/s^2}

definitions:
  lift: (right + left) / mass

derivative:
  x: vx
  z: vz
  tilt: spin
  vx: wind - lift * sin(tilt)
  vz: lift * cos(tilt) - gravity
  spin: arm / inertia * (right - left)
substeps: 1

cost:
  Q: [10, 10, 1, 1, 1, 0.1]
  R: [1, 1]

controller:
  horizon: 10
  spare_steps: 2  # a late plan or a missed sample then costs no stop_input
  on_violation: steer  # it falls without control

simulation:
  steps: 160
  initial_state: {x: -1, z: 0, tilt: 0, vx: 0, vz: 0, spin: 0}
  parameters: {mass: 0.5}
  disturbances: {wind: 0.1 * sin(k / 15)}
  targets:
    80: {x: 0.6, z: 0.8}
