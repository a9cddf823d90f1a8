# A pole balanced on a cart that moves 0.5 m, with two encoders and no sensor of speed.
# It fits config/drivers/cartpole.yaml: try `stampc demo cartpole --mujoco`.
format: 2
name: cartpole
period: 0.02  # s

constants:
  gravity: 9.81
  pole: 5  # kg
  centre: 0.5  # m from the hinge to the pole's centre of mass
  inertia: 5 * (1 / 3 + 0.024^2 / 4)  # kg m^2 about the hinge, of a rod of 1 m and radius 24 mm
  rail_damping: 2  # N s/m
  hinge_damping: 0.02  # N m s

states:  # an encoder is off by up to half a count
  position: {min: -1, max: 1, target: 0.5, noise: 0.00005 / 2, unit: m}
  angle: {min: -0.3, max: 0.3, noise: pi / 4096, unit: rad}  # from upright
  # It is let go at rest, and may have tipped for 20 ms from 0.03 rad before the first step.
  speed: {measured: false, initial: [-0.01, 0.01], unit: m/s}
  spin: {measured: false, initial: [-0.02, 0.02], unit: rad/s}
inputs:
  force: {min: -150, max: 150, unit: N}
parameters:
  cart: {min: 9.5, max: 10.5, rate: 0, unit: kg}
disturbances:  # dry friction of 0.1 N and 0.002 N m, and a margin
  rail_friction: {min: -0.11, max: 0.11, unit: N}
  hinge_friction: {min: -0.0025, max: 0.0025, unit: N m}

definitions:
  coupling: pole * centre * cos(angle)
  push: force + rail_friction - rail_damping * speed + pole * centre * spin^2 * sin(angle)
  torque: pole * gravity * centre * sin(angle) + hinge_friction - hinge_damping * spin
  determinant: (cart + pole) * inertia - coupling^2
derivative:
  position: speed
  angle: spin
  speed: (inertia * push - coupling * torque) / determinant
  spin: ((cart + pole) * torque - coupling * push) / determinant
substeps: 1

cost:
  Q: {position: 10, angle: 30, speed: 3, spin: 1}
  R: {force: 0.003}

controller:
  horizon: 10
  max_interval: 4
  delay_steps: 1
  spare_steps: 2  # a late plan or a missed sample then costs no stop_input
  between_steps: true
  sample_offset: 0.0001  # s by which a reading may be older than its stamp
  # The link 1 ms, the driver's loop 1.2 ms, the bus 0.3 ms, and five time constants of the current.
  latency: 0.004  # s
  on_violation: steer  # it falls over without control

simulation:
  steps: 300
  initial_state: {position: 0, angle: 0.01, speed: 0, spin: 0}
  parameters: {cart: 10.3}
  disturbances: {rail_friction: 0.1 * sin(k / 9), hinge_friction: 0.002 * cos(k / 5)}
  noise: {position: 0.00005 / 2 * sin(2.3 * k), angle: pi / 4096 * cos(1.7 * k)}
