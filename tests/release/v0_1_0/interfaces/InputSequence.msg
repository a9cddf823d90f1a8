# A plan: the inputs to play, one a period, with no further measurement.
# Tables have one row a step and one column an input, and are stored row by row.

# Counts up from 1.
uint32 id
# The plan that the actuator had last taken up when this one was made, or 0.
uint32 follows
# Identifies the problem. An actuator refuses a plan that was made for another.
uint64 problem_digest
# The instant of the first input.
builtin_interfaces/Time start
builtin_interfaces/Duration period
# The inputs, spare ones included.
float64[] inputs
# How many of the last rows are spare: the next plan is due before them.
uint16 spare_steps
# The inputs that must have acted in the steps just before the start, for the certificate to hold.
float64[] assumed
# Whether a proof covers the inputs.
bool certified
# The controller has stopped: there are no inputs, and stop_input applies from the start.
bool stop
