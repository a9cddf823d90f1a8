# A propeller lifts a carriage along a rail. Its thrust was measured at six duty cycles.
format: 2
name: thrust_map
period: 0.1

tables:
  thrust:
    points: [0, 0.2, 0.4, 0.6, 0.8, 1]
    values: [0, 1.5, 5, 10.5, 16, 19]

states:
  height: {min: 0, max: 1.3, target: 1.2, unit: m}
  climb: {min: -1, max: 1, unit: m/s}
inputs:
  duty: {min: 0.1, max: 0.9}
parameters:
  health: {min: 0.95, max: 1.05, rate: 0}
disturbances:
  gust: {min: -0.05, max: 0.05, unit: m/s^2}

derivative:
  height: climb
  climb: health * thrust(duty) - 9.81 + gust
substeps: 1

cost: {Q: [10, 0.1], R: [1]}
controller: {horizon: 10, max_interval: 4}
simulation: {steps: 50, initial_state: [0.2, 0], parameters: {health: 0.97}}
