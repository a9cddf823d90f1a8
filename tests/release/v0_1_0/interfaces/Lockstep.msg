# Tells a simulator that drives the clock how far it may go.

# "controller" or "actuator".
string node
# The node has nothing to do before this instant.
builtin_interfaces/Time idle_until
# The last plan that the controller sent, or that the actuator heard.
uint32 plan_id
