# A two-link arm under gravity, with an uncertain payload. Its inverse inertia is far from linear,
# which is hard on the enclosures.
format: 1
name: arm
period: 0.02
constants: {m1: 1, l1: 0.4, l2: 0.3, g: 9.81, b: 0.1}
states:
  q1: {min: -2, max: 2, target: 0.3}
  q2: {min: -2.5, max: 2.5, target: 0.5}
  w1: {min: -4, max: 4}
  w2: {min: -4, max: 4}
inputs:
  t1: {min: -25, max: 25}
  t2: {min: -10, max: 10}
parameters:
  m2: {min: 0.75, max: 0.85, rate: 0}
definitions:
  a11: m1*l1^2 + m2*(l1^2 + l2^2 + 2*l1*l2*cos(q2))
  a12: m2*(l2^2 + l1*l2*cos(q2))
  a22: m2*l2^2
  h: m2*l1*l2*sin(q2)
  r1: t1 - b*w1 + h*(2*w1*w2 + w2^2) - (m1+m2)*g*l1*cos(q1) - m2*g*l2*cos(q1+q2)
  r2: t2 - b*w2 - h*w1^2 - m2*g*l2*cos(q1+q2)
  det: a11*a22 - a12^2
derivative:
  q1: w1
  q2: w2
  w1: (a22*r1 - a12*r2)/det
  w2: (a11*r2 - a12*r1)/det
substeps: 1
cost: {Q: [100, 100, 1, 1], R: [0.1, 0.1]}
controller: {horizon: 10, max_interval: 3, trigger_slack: 0.1}
simulation:
  steps: 40
  initial_state: {q1: 0.29, q2: 0.49, w1: 0, w2: 0}
  parameters: {m2: 0.83}
