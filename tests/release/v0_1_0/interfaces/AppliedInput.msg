# The input of one step, sent once the step's grace time is over.

builtin_interfaces/Time stamp
# NaN where it is not known what the driver held.
float64[] values
# The plan that the input came from, or 0 for stop_input.
uint32 plan_id
