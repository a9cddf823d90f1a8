# An inverted pendulum on a motor, at 50 Hz. Its bob and its bearing are not known exactly, the
# encoder is noisy, and each plan takes one step to reach the motor.
format: 2
name: pendulum
period: 0.02  # s

constants: {gravity: 9.81, length: 0.5}

states:
  angle: {min: -0.8, max: 0.8, noise: 0.0008, unit: rad}  # from upright
  speed: {noise: 0.005, unit: rad/s}
inputs:
  torque: {min: -1.5, max: 1.5, unit: N m}
parameters:
  mass: {min: 0.27, max: 0.33, rate: 0, unit: kg}
  friction: {min: 0.005, max: 0.02, rate: 0.00001, unit: N m s}
disturbances:
  knock: {min: -0.005, max: 0.005, unit: N m}

derivative:
  angle: speed
  speed: gravity / length * sin(angle) + (torque + knock - friction * speed) / (mass * length^2)
substeps: 1

cost:
  Q: [10, 0.3]
  R: [1]

controller:
  horizon: 6
  delay_steps: 1
  spare_steps: 1  # a late plan or a missed sample then costs no stop_input
  on_violation: steer  # it falls over without control

simulation:
  steps: 150
  initial_state: {angle: 0.4, speed: 0}
  parameters: {mass: 0.32, friction: 0.01 + 0.001 * sin(k / 100)}
  disturbances: {knock: 0.005 * sin(k / 7)}
  noise: {angle: 0.0008 * sin(2.3 * k), speed: 0.005 * cos(1.7 * k)}
