# An arm in a vertical plane draws a circle, with two encoders and no sensor of speed.
# It fits config/drivers/arm.yaml: try `stampc demo arm --mujoco`.
format: 2
name: arm
period: 0.04  # s

constants:
  gravity: 9.81
  upper: 0.4  # m, a rod of 1.5 kg
  fore: 0.3  # m, a rod of 0.8 kg
  damping: 0.3  # N m s
  lap: 2 * pi / 4  # rad/s

states:  # a 16-bit encoder is off by up to half a count
  shoulder: {min: -1.2, max: 0.3, target: -0.6, noise: pi / 2^16, unit: rad}  # from the horizontal
  elbow: {min: 0.6, max: 2.4, target: 1.5, noise: pi / 2^16, unit: rad}  # from straight
  # It is let go at rest, and may have sagged for 20 ms under a wrong payload before the first step.
  shoulder_speed: {measured: false, initial: [-0.02, 0.02], unit: rad/s}
  elbow_speed: {measured: false, initial: [-0.02, 0.02], unit: rad/s}
inputs:
  shoulder_torque: {min: -25, max: 25, unit: N m}
  elbow_torque: {min: -10, max: 10, unit: N m}
parameters:
  payload: {min: 0.45, max: 0.55, rate: 0, unit: kg}
disturbances:  # dry friction of 0.01 N m, and the parts' thickness: 0.0005 kg m^2 at 10 rad/s^2
  shoulder_friction: {min: -0.015, max: 0.015, unit: N m}
  elbow_friction: {min: -0.015, max: 0.015, unit: N m}

definitions:
  # The moments of mass and of inertia about each joint. 0.2 and 0.1 kg m^2 are the rotors'.
  upper_moment: (1.5 / 2 + 0.8 + payload) * upper
  fore_moment: (0.8 / 2 + payload) * fore
  upper_inertia: (1.5 / 3 + 0.8 + payload) * upper^2
  fore_inertia: (0.8 / 3 + payload) * fore^2
  coupling: upper * fore_moment * cos(elbow)
  m11: upper_inertia + fore_inertia + 2 * coupling + 0.2
  m12: fore_inertia + coupling
  m22: fore_inertia + 0.1
  coriolis: upper * fore_moment * sin(elbow)
  fore_weight: gravity * fore_moment * cos(shoulder + elbow)
  f1: >
    shoulder_torque + shoulder_friction - damping * shoulder_speed
    + coriolis * (2 * shoulder_speed + elbow_speed) * elbow_speed
    - gravity * upper_moment * cos(shoulder) - fore_weight
  f2: elbow_torque + elbow_friction - damping * elbow_speed - coriolis * shoulder_speed^2 - fore_weight
  determinant: m11 * m22 - m12^2
  tip_x: upper * cos(shoulder) + fore * cos(shoulder + elbow)
  tip_z: upper * sin(shoulder) + fore * sin(shoulder + elbow)
derivative:
  shoulder: shoulder_speed
  elbow: elbow_speed
  shoulder_speed: (m22 * f1 - m12 * f2) / determinant
  elbow_speed: (m11 * f2 - m12 * f1) / determinant
substeps: 1

reference:  # a radius of 40 mm in 4 s, from where the arm starts
  tip_x: 0.4766 + 0.04 * cos(lap * t)
  tip_z: 0.0091 + 0.04 * sin(lap * t)

cost:
  Q: {shoulder: 0.1, elbow: 0.1, shoulder_speed: 0.1, elbow_speed: 0.1}
  R: {shoulder_torque: 0.005, elbow_torque: 0.005}
  outputs: {tip_x: 10000, tip_z: 10000}

controller:
  horizon: 8
  max_interval: 3
  delay_steps: 1
  spare_steps: 2  # a late plan or a missed sample then costs no stop_input
  sample_offset: 0.0001  # s by which a reading may be older than its stamp
  # The link 1 ms, the driver's loop 1.2 ms, the bus 0.3 ms, and five time constants of the current.
  latency: 0.004  # s
  on_violation: steer  # it drops without control

simulation:
  steps: 200
  initial_state: {shoulder: -0.6, elbow: 1.5, shoulder_speed: 0, elbow_speed: 0}
  parameters: {payload: 0.52}
  disturbances: {shoulder_friction: 0.01 * sin(k / 9), elbow_friction: 0.01 * cos(k / 5)}
  noise: {shoulder: pi / 2^16 * sin(2.3 * k), elbow: pi / 2^16 * cos(1.7 * k)}
