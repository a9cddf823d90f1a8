# The measured state, in the order of the problem file.

builtin_interfaces/Time stamp
float64[] values
