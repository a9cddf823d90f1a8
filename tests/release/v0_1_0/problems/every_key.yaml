# The keys, spellings and functions that the shipped problems leave out. It is only ever read.
format: 1
period: 1 / 4

constants: {half: whole / 2, whole: "1.0", größe: pi / 4}

states:
  level: {<<: &range {min: -2, max: 2}, target: 0.25, noise: 0.001, unit: m}
  on: *range
inputs:
  valve: {min: -3, max: 3, rate: 1.5}
parameters:
  leak: {min: -0.1, max: 0.1}
  wear: {min: 0, max: 0.1, rate: 0}
  lambda: {min: -0.01, max: 0.01}
disturbances:
  rain: {min: -0.02, max: 0.02}
  wind: {min: -0.01, max: 0.03}

definitions:
  small: on / 4
  powers: sqrt(2 + small) + exp(small) + log(2 + small) + log10(3 + small) + pow(2 + small, 1.5)
  circular: sin(small) + cos(small) + tan(small) + asin(small) + 2 * acos(small) + atan(small)
  hyperbolic: sinh(small) + cosh(small) + tanh(small)
  kinks: abs(small - 1) + sign(small + 1) + min(small, 0.2) + 2 * max(small, -0.2)
  pairs: atan2(small, 2) + hypot(small, 1)
  spellings: >
    ln(2 + small) + arcsin(small) + 2 * arccos(small) + arctan(small) + arctan2(small, 3)
    + fabs(small - 1) + fmin(small, 0.2) + 2 * fmax(small, -0.2)
  odd: powers + circular + hyperbolic + kinks + pairs + spellings + (-small^2) + small**3

derivative:
  level: valve - half * level - (leak + 2 * wear) * (level - 0.25) + größe * on + rain
  on: -on + small * odd / 100 + lambda * on + wind
substeps: 3

constraints:
  power: -6 <= valve * level <= 6
  headroom: level + 0.2 * on < 2
  floor: level > on - 3
parameter_constraints:
  - leak + wear <= 0.18
disturbance_constraints:
  - rain - wind >= -0.04
drift:
  variables:
    heating: {min: -0.005, max: 0.005}
  next:
    leak: 0.98 * leak + heating * cos(leak)

cost:
  Q: [[2, 0.5], [0.5, 1]]
  R: {valve: 0.3}

controller:
  horizon: 6.0
  adapt: false
  estimator: last_step
  on_violation: steer
  delay_steps: 2
  spare_steps: 1
  time_budget: 0.1
