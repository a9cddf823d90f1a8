# Announces a run, and makes a bag self-contained. A controller sends it once, when it is ready.

uint32 FORMAT=1

# The version of the bag's layout.
uint32 format
# The version of stampc.
string version
# The problem file, with every override applied.
string problem
# The instant of step 0. Steps lie on the multiples of the period.
builtin_interfaces/Time start
