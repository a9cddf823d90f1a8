# An unstable oscillator with cubic damping, started far out. Numbers from AROC's second reachset
# MPC example on the system of Yu and others (2013). The signal, the sub-steps and the run's length
# are ours.
format: 2
name: oscillator
period: 150 / 18
states: {x1: {}, x2: {}}
inputs:
  u: {min: -2, max: 2}
disturbances:
  w: {min: -0.1, max: 0.1}
derivative:
  x1: (2 * x2 - x1 + u / 2) / 60
  x2: (4 * x2 - 3 * x1 - x2^3 / 4 - 2 * u + w) / 60
substeps: 2
cost: {Q: [3, 3], R: [0.1]}
controller: {horizon: 18}
simulation:
  steps: 60
  initial_state: [3.5, -2.5]
  disturbances: {w: 0.1 * sin(k / 4)}
