# Something that the triggers do not show, such as a refused plan.

# The instant of the step in which it happened.
builtin_interfaces/Time stamp
# A word or two, such as "late plan".
string kind
string message
