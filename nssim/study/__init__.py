"""Studies: one case under every combination of some values, run on Dask and gathered in study.nc."""
