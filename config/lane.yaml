# A differential-drive robot that holds a lane at constant speed. Slip takes an unknown share of
# each wheel's speed, so the robot turns less than it is told to, and pulls to one side.
format: 2
name: lane
period: 0.1  # s

constants: {speed: 0.5, track: 0.4}  # m/s, and m between the wheels

states:
  offset: {min: -0.4, max: 0.4, unit: m}  # the lane's edges, less half the robot's width
  heading: {min: -1, max: 1, unit: rad}
inputs:
  turn_rate: {min: -1.5, max: 1.5, unit: rad/s}
parameters:
  slip_left: {min: 0, max: 0.1, rate: 0.0005}
  slip_right: {min: 0, max: 0.1, rate: 0.0005}
disturbances:
  skid: {min: -0.005, max: 0.005, unit: m/s}

definitions:
  left: (1 - slip_left) * (speed - turn_rate * track / 2)
  right: (1 - slip_right) * (speed + turn_rate * track / 2)

derivative:
  offset: (left + right) / 2 * sin(heading) + skid
  heading: (right - left) / track
substeps: 1

cost:
  Q: [10, 1]
  R: [0.2]

controller:
  horizon: 8
  spare_steps: 2  # a late plan or a missed sample then costs no stop_input

simulation:
  steps: 100
  initial_state: {offset: 0.3, heading: 0.2}
  parameters: {slip_left: 0.03 + 0.01 * sin(k / 25), slip_right: 0.07}
  disturbances: {skid: 0.005 * sin(k / 4)}
