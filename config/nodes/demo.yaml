# The nodes against cart_sim, started by hand. docs/parameters.md lists every parameter.
/**/controller:
  ros__parameters:
    simulated: true

/**/actuator:
  ros__parameters:
    simulated: true
