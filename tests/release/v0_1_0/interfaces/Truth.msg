# What only a simulated plant knows about one step. No controller listens to it.

builtin_interfaces/Time stamp
float64[] state
float64[] parameters
float64[] disturbances
