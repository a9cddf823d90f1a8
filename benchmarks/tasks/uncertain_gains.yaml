# An unstable linear plant whose poles and second input are poorly known: that input may have no
# effect on x2, and either sign on x1. Numbers from anilparsi/RobustAdaptiveMPC, whose disturbances
# are random. The signals and the period are ours.
format: 2
name: uncertain_gains
period: 1
states:
  x1: {min: -10}
  x2: {min: -10}
inputs:
  u1: {min: -0.5, max: 1}
  u2: {min: -2, max: 2}
parameters:
  growth: {min: -1, max: 1, rate: 0}
  gain: {min: -1, max: 1, rate: 0}
disturbances:
  w1: {min: -0.1, max: 0.1}
  w2: {min: -0.1, max: 0.1}
next:
  x1: (0.85 + 0.1 * growth) * x1 + 0.5 * x2 + u1 + (0.4 + 0.5 * gain) * u2 + w1
  x2: 0.2 * x1 + (0.6 + 0.1 * growth) * x2 + 0.2 * u1 + (0.4 + 0.4 * gain) * u2 + w2
cost: {Q: [1, 1], R: [1, 1]}
controller: {horizon: 8}
simulation:
  steps: 10
  initial_state: [1, 1.5]
  parameters: {growth: 0.95, gain: 0.3}
  disturbances: {w1: 0.1 * sin(k), w2: 0.1 * cos(k / 2)}
