"""Sizes past which input is refused at once. All are far above real use."""

LOG_BYTES = 4 * 2**30
LOG_COLUMNS = 10_000
CASE_BYTES = 4 * 2**20
MESH_BYTES = 4 * 2**30
MESH_NODES = 10_000_000
SENSORS = 20_000
PLACED_SENSORS = 10_000
MODES = 2_000
PARAMETERS = 1_000
RUNS = 10_000  # of training, of validation, or of a twin experiment
JUMPS = 1_000_000  # of an expression in time
MEMBERS = 1_000_000
STEPS = 10_000_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 100
EXPRESSION_PARTS = 100_000  # written out: a < b < c holds b twice, and a table its argument once for each parameter
NUMBER = 1e300
VALUE = 1e50  # of a physical quantity, so that its square and its products with others are still finite
SHORTEST, LONGEST = 1e-20, 1e20  # of a body in metres, and of a step or a run in seconds
FORECAST_STEPS = 100_000  # each keeps every member's watches
