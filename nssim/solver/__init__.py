"""The Arrow-Hurwicz iteration, and steady and unsteady flows built on it.

Objects that have state offer `state()`, a tree of dicts, lists, numbers, strings and arrays, and
`restore`. They replace their arrays and never write into them, so a tree stays valid while the
work goes on.
"""

STATE_VERSION = 4
"""The version of the `state()` trees. Raise it with any change to them: a run whose checkpoint has
another version resumes from its time levels, to the solver's tolerance instead of bit for bit."""
