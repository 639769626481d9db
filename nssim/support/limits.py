"""Bounds on input, well above real use, so that a slip or a damaged file is refused at once."""

CASE_BYTES = 1 << 20
MESH_BYTES = 4 << 30
COLUMNS_BYTES = 50_000_000
EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 250
CELLS = 20_000_000
NODES = 100_000_000
MEMBERS = 100_000
STEPS = 1_000_000_000
