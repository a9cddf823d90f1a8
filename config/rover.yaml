# A differential drive laps a room, round a post that stands on its path.
# It fits config/drivers/rover.yaml: try `stampc demo rover --mujoco`.
#
# The states are the odometry's, which starts at zero. It counts the turns of the wheels and cannot
# see them slip, so the limits hold in its frame, which drifts from the room's.
format: 2
name: rover
period: 0.1  # s

constants:
  # `latency` is one for both inputs, but a turn lags up to 6 ms less than the speed does. So the
  # heading leads the model's by that long at 1.5 rad/s, and by half a count of each wheel.
  lead: 0.006 * 1.5 + 0.0006  # rad

states:  # half a count is 0.09 mm at a wheel, and the odometry adds up what it rounds
  x: {min: -2, max: 2, noise: 0.0005, unit: m}
  y: {min: -1, max: 3, noise: 0.0005, unit: m}
  heading: {angle: true, noise: lead, unit: rad}
inputs:  # the rates keep the servos within their torque
  speed: {min: 0, max: 0.6, rate: 0.1, unit: m/s}
  turn_rate: {min: -1.5, max: 1.5, rate: 0.4, unit: rad/s}
parameters:  # the share of its command that the wheels' servos give: 0.99 on a level floor
  speed_gain: {min: 0.97, max: 1, rate: 0.002}
  turn_gain: {min: 0.97, max: 1, rate: 0.002}
disturbances:
  veer: {min: -lead, max: lead, unit: rad}

derivative:
  x: speed_gain * speed * cos(heading + veer)
  y: speed_gain * speed * sin(heading + veer)
  heading: turn_gain * turn_rate
substeps: 1

constraints:
  post: x^2 + (y - 1.9)^2 >= 0.2^2

reference:
  x: sin(t / 3)
  y: 1 - cos(t / 3)

cost: {Q: [10, 10, 0], R: [0, 0], rate: {speed: 1, turn_rate: 0.1}}

controller:
  horizon: 15
  max_interval: 4
  delay_steps: 1
  spare_steps: 2  # a late plan or a missed sample then costs no stop_input
  between_steps: true
  sample_offset: 0.001  # s by which a reading may be older than its stamp
  # The link 10 ms, the driver's loop 11 ms, the bus 1 ms, and the servos' lag of up to 18 ms.
  latency: 0.04  # s

simulation:
  steps: 200
  initial_state: [0, 0, 0]
  parameters: {speed_gain: 0.99, turn_gain: 0.99}
  disturbances: {veer: 0.005 * sin(k / 2)}
  noise: {x: 0.0001 * sin(2.3 * k), y: 0.0001 * cos(1.7 * k), heading: 0.0005 * sin(3.1 * k)}
