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
