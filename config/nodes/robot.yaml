# The nodes on a robot, with their defaults. docs/parameters.md lists every parameter.
# Copy it, and give the copy to robot.launch.py as `params:=`.
# `problem`, `drivers` and `stop_input` have no safe default, so they are not set here.
/**/controller:
  ros__parameters:
    sampling: subscribe  # or request, for both nodes
    lead: 0.1  # s
    stamped: true  # carry each reading from its stamp to the step
    sample_tolerance: 0.0  # s; 0 is the period for a stamped controller, and otherwise a quarter

/**/actuator:
  ros__parameters:
    sampling: subscribe
    sample_tolerance: 0.0
    grace: 0.0  # s; 0 is a quarter of the period
    clock_timeout: 1.0  # s
