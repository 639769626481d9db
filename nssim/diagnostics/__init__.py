"""The quantities that a run records, one in each file."""
