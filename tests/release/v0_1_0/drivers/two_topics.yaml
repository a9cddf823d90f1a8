# The manual's example for the cart: two sensors, and a motor that counts in other units.
format: 1

sensors:
  encoder:
    type: std_msgs/msg/Float64
    latency: 0.002
    states:
      position: {field: data, zero: 2048, scale: 0.001}
  odom:
    type: nav_msgs/msg/Odometry
    stamp: arrival
    states:
      velocity: twist.twist.linear.x

commands:
  motor/current:
    type: std_msgs/msg/Float64
    fields:
      data: {input: force, scale: 1 / 0.8}
  motor/enable:
    type: std_msgs/msg/Bool
    fields:
      data: {value: true, stop: false}
