# An overhead crane that lifts its load over an obstacle. Numbers from GRAMPC's planar crane, after
# Kaepernick and Graichen (2013). That plans 2 s ahead on 20 points and does so every 2 ms; the
# period of 0.1 s, which makes 20 steps of the same 2 s, is ours.
format: 2
name: crane
period: 0.1
constants: {g: 9.81}
states:
  trolley: {target: 2, unit: m}
  speed: {unit: m/s}
  rope: {target: 2, unit: m}
  lowering: {unit: m/s}
  angle: {unit: rad}
  swing: {min: -0.3, max: 0.3, unit: rad/s}
inputs:
  drive: {min: -2, max: 2, unit: m/s^2}
  winch: {min: -2, max: 2, unit: m/s^2}
derivative:
  trolley: speed
  speed: drive
  rope: lowering
  lowering: winch
  angle: swing
  swing: -(g * sin(angle) + drive * cos(angle) + 2 * lowering * swing) / rope
substeps: 1
constraints:
  obstacle: rope * cos(angle) <= 1.25 + 0.2 * (trolley + rope * sin(angle))^2
cost: {Q: [1, 2, 2, 1, 1, 4], R: [0.05, 0.05]}
controller: {horizon: 20}
simulation:
  steps: 100
  initial_state: [-2, 0, 2, 0, 0, 0]
