# One trigger: all that the controller was given, what it decided, and why.
# Tables are stored row by row, with one row a step.

# The instant of the step that was sampled.
builtin_interfaces/Time stamp
# The plan that was sent.
uint32 plan_id

# What the controller was given, in this order.
# It forgot the run so far.
bool reset
# It was asked for this target, if there are names.
Target route_to
# It took up the target that it had last been asked for. At a first trigger with no route_to, it
# took over a run whose target is target_state.
bool follow_route
# The sample.
float64[] state
# The inputs since the previous sample, NaN where unknown. At a first sample, the one before it.
float64[] applied
# The inputs that act between the sample and the start of the plan.
float64[] committed
# The checkpoints passed when the time budget ran out, or -1 if it did not.
int64 cutoff

# What it decided.
# The controller's own count of steps, from its first sample or its last reset.
int64 step
# optimal, suboptimal, fallback, violation or stopped.
string status
bool certified
string message
float64[] inputs
float64[] spare_inputs
float64 beta
# The worst-case cost of each interval: infinite if it has no plan, NaN if it was not needed.
float64[] values
# The lower and the upper bound of each parameter.
float64[] parameter_bounds
# The lower and the upper bound of each state, at each step from the sample on.
float64[] tube
# The steady state that the plan's cost is measured from. Its free states follow what is learned.
float64[] waypoint
# The target in force, and its steady input.
float64[] target_state
float64[] target_input
# The time taken to estimate, solve and certify.
float64 seconds
