# What a restarted controller needs in order to take over a run. The controller sends it whenever
# it changes, and the actuator keeps it and repeats it.

# Identifies the sender's problem.
uint64 problem_digest
# The instant of step 0 of the run.
builtin_interfaces/Time start
# The target in force, or about to be, with every state named. It has no names if no run is known.
Target target

# What is followed besides the target.
uint8 NOTHING=0
# The problem's own reference.
uint8 FILE=1
# A reference of points, or a stop. The target is then out of date.
uint8 OTHER=2
uint8 following
# With FILE, the step of the time grid at which t was 0.
int64 file_origin

# Every online value.
string[] online_names
float64[] online_values

# The frame of the odometry, if the sender has heard it.
string frame
