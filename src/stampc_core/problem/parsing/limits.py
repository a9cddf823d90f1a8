"""The largest problem that is accepted. Each limit lies well above real use."""

FILE_BYTES = 1_000_000
YAML_DEPTH = 20
YAML_VALUES = 100_000  # counted after aliases are expanded
NAME_LENGTH = 100
EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 100
OPERATIONS = 500_000  # in one step of the model, after integration
VARIABLES = 64  # of each kind
DEFINITIONS = 2_000  # and as many constants
CONSTRAINTS = 256
HORIZON = 200
DELAY_STEPS = 32
SUBSTEPS = 100
STIFFNESS = 1e6  # the period over the shortest time constant
SIMULATION_STEPS = 10_000_000
MAGNITUDE = 1e100  # squares and products of numbers must not overflow
ALL_EXPRESSIONS_LENGTH = 2_000_000  # with aliases expanded
READING_OPERATIONS = 2_000_000  # on entries, to evaluate all expressions once
SIGNAL_OPERATIONS = 100_000  # in one step of a simulation's signals
MATRIX_ENTRIES = 16_384
TABLES = 256
TABLE_POINTS = 1_000
CONSTRAINT_ROWS = 1_024  # of each kind
