# One value of one named signal, for a plot. The topic's name says which.

# The instant of the step to which the value belongs.
std_msgs/Header header
float64 value
