# Two carts joined by a spring and a damper, with a force on each, as a continuous state-space model.
format: 2
name: state_space
period: 0.2

constants:
  A: [ 0    0    1     0;
       0    0    0     1;
      -1    1   -0.1   0.1;
       0.5 -0.5  0.05 -0.05]
  B: [[0, 0], [0, 0], [1, 0], [0, 0.5]]
  C: [1 0 0 0; 0 1 0 0]
  stretch: [1 -1 0 0; -1 1 0 0]
  reach: [2, 2, 0.6, 0.5]

states:
  x: {min: -reach, max: reach}
inputs:
  u: {min: [-1, -0.8], max: [1, 0.8]}
disturbances:
  w: {size: 2, min: -0.01, max: 0.01}

derivative: A @ x + B @ (u + w)
constraints:
  spring: stretch @ x <= 0.15

cost: {Q: 10 * C.T @ C + 0.1 * eye(4), R: 0.1 * eye(2)}
controller: {horizon: 12, max_interval: 5}
simulation: {steps: 50, initial_state: {x: [1.5, 1.5, 0, 0]}}
