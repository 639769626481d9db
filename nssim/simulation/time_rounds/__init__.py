"""The rounds in which an unsteady flow is computed until its measured error meets an accuracy.

Each round runs from the `Origin` to the end, more finely than the one before, and is compared with
that one, its reference, as it goes. The first rounds are pilots, which write no results.

1. `targets` chooses the order and the tolerances of a round.
2. `error_control` holds each step and each cell to them, and `remeshing` changes the mesh.
3. `round` and `forces` estimate the errors of each step, and append them to the `track`.
4. `verdict` compares the `error_ratios` with 1, and ends the run or asks for another round.

An indicator is only proportional to an error; `comparison` calibrates it. A step is judged, that
is held to the accuracy, unless it lies in one of the `grace_periods`.
"""
