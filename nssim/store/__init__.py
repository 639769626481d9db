"""The run directory: NetCDF streams, checkpoints, and the lock."""
