# What one end of the link tells the other, at start-up and whenever it changes.
# The actuator repeats the controller's target, so that a restarted controller can carry on to it.

# Identifies the sender's problem.
uint64 problem_digest
# Whether the sender follows /clock.
bool use_sim_time
# The target in force, or about to be, with every state named. It has no names if none is known.
Target target
# The instant of step 0 of the run that the target belongs to.
builtin_interfaces/Time start
