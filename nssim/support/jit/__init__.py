"""Compiling kernels with Numba, and loading them again without it."""
