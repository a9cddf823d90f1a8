# A car that holds its speed and its lane. Nothing depends on how far it has gone.
format: 2
name: car
period: 0.1
states:
  distance: {}
  offset: {min: -1, max: 1}
  course: {}
  speed: {min: 5, max: 30, target: 15}
inputs:
  push: {min: -3, max: 2}
  curvature: {min: -0.02, max: 0.02}
disturbances:
  slope: {min: -0.2, max: 0.2}
next:
  distance: distance + period * speed * cos(course)
  offset: offset + period * speed * sin(course)
  course: course + period * speed * curvature
  speed: speed + period * (push + slope)
cost: {Q: [0, 1, 1, 1], R: [1, 1000]}
controller: {horizon: 10, max_interval: 4}
simulation:
  steps: 80
  initial_state: [0, 0.5, 0, 12]
  disturbances: {slope: 0.2 * sin(k / 9)}
