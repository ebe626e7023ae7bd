"""Sizes past which input is refused at once. All are far above real use."""

LOG_BYTES = 4 * 2**30
LOG_COLUMNS = 10_000
CASE_BYTES = 4 * 2**20
MESH_BYTES = 4 * 2**30
MESH_NODES = 10_000_000
MEMBERS = 1_000_000
STEPS = 10_000_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 100
EXPRESSION_PARTS = 100_000  # written out: a < b < c holds b twice, and a table its argument once for each parameter
NUMBER = 1e300
