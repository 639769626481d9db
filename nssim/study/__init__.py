"""Studies: one case under every combination of some values, run on Dask."""
