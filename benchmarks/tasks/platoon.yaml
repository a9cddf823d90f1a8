# Four vehicles that close up to gaps of 10 m. Numbers from AROC's linear MPC example on the
# platoon of Schuermann and Althoff (2017), whose weights are on absolute values and not on squares.
# The signals and the run's length are ours.
format: 2
name: platoon
period: 0.2
states:
  position: {unit: m}
  speed: {unit: m/s}
  gap2: {min: 0, target: 10, unit: m}
  opening2: {unit: m/s}
  gap3: {min: 0, target: 10, unit: m}
  opening3: {unit: m/s}
  gap4: {min: 0, target: 10, unit: m}
  opening4: {unit: m/s}
inputs:
  a1: {min: -10, max: 10, unit: m/s^2}
  a2: {min: -10, max: 10, unit: m/s^2}
  a3: {min: -10, max: 10, unit: m/s^2}
  a4: {min: -10, max: 10, unit: m/s^2}
disturbances:
  w1: {min: -0.05, max: 0.05, unit: m/s^2}
  w2: {min: -0.05, max: 0.05, unit: m/s^2}
  w3: {min: -0.05, max: 0.05, unit: m/s^2}
  w4: {min: -0.05, max: 0.05, unit: m/s^2}
derivative:
  position: speed
  speed: a1 + w1
  gap2: opening2
  opening2: (a1 + w1) - (a2 + w2)
  gap3: opening3
  opening3: (a2 + w2) - (a3 + w3)
  gap4: opening4
  opening4: (a3 + w3) - (a4 + w4)
substeps: 1
cost: {Q: [1, 1, 1, 1, 1, 1, 1, 1], R: [0.01, 0.01, 0.01, 0.01]}
controller: {horizon: 10}
simulation:
  steps: 50
  initial_state: [6, 2, 16, 2, 16, 2, 16, 2]
  disturbances: {w1: 0.05 * sin(k / 3), w2: 0.05 * cos(k / 4), w3: -0.05 * sin(k / 5), w4: -0.05 * cos(k / 6)}
