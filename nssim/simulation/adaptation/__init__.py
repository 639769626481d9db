"""Replacing a run's model with one on a finer or a coarser mesh."""
