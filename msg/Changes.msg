# What a trigger was told, after any new target. It is sent only for a trigger that was told something.

# The instant of the step that was sampled, and the plan that was sent.
builtin_interfaces/Time stamp
uint32 plan_id

# What became of the reference.
uint8 KEPT=0
# The points below replace it. With no names, there is none any more.
uint8 POINTS=1
# The problem's own reference replaces it, with t = file_time at the sample.
uint8 FILE=2
# It ends, and the plant is braked.
uint8 STOP=3
uint8 kind
# States and outputs.
string[] names
# In seconds from the sample.
float64[] times
# One row for each time.
float64[] values
float64 file_time

# New online values.
string[] online_names
float64[] online_values
