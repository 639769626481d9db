"""Estimates of the error in space, and the scales against which errors are judged."""
