# A point mass on a light rod, upright on a cart, written as M(q) a = f.
format: 2
name: cart_pole
period: 0.05

constants: {cart: 1, bob: 0.2, length: 0.5, g: 9.81}

states:
  q: {min: [-0.6, -0.5], max: [0.6, 0.5], unit: [m, rad]}
  w: {size: 2}
inputs:
  force: {min: -8, max: 8, unit: N}
parameters:
  drag: {min: 0, max: 0.2, rate: 0}
disturbances:
  push: {min: -0.02, max: 0.02, unit: N}

definitions:
  coupling: bob * length * cos(q[1])
  M: [[cart + bob, coupling], [coupling, bob * length^2]]
  f:
    - force + push - drag * w[0] + bob * length * w[1]^2 * sin(q[1])
    - bob * g * length * sin(q[1])
derivative:
  q: w
  w: solve(M, f)

cost: {Q: {q: 10, w: 0.1}, R: 0.01}
controller: {horizon: 20, max_interval: 4}
simulation: {steps: 80, initial_state: {q: [0, 0.25], w: 0}, parameters: {drag: 0.15}}
