# The nodes against cart_sim. docs/parameters.md lists every parameter.
/**/controller:
  ros__parameters:
    simulated: true
    wait_for_recorder: true

/**/actuator:
  ros__parameters:
    simulated: true
