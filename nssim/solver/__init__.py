"""Boundary conditions, the Arrow-Hurwicz iteration, and steady and unsteady flows built on it.

Objects that have state offer `state()`, a tree of dicts, lists, numbers, strings and arrays, and `restore`.
They replace their arrays and never write into them, so a state stays valid while the work goes on.
"""
