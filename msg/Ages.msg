# When the readings of a trigger's sample were measured. A controller that carries readings to
# their step sends one for each trigger, and any other sends none.

# The instant of the step that was sampled, and the plan that was sent.
builtin_interfaces/Time stamp
uint32 plan_id

# For each state, the seconds by which its reading was measured before the step. It is negative for
# a reading from after the step, and 0 for a state that is not measured.
float64[] ages
