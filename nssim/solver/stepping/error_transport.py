"""The global error in time, from an equation of its own.

A second solution takes the same steps with the same operator, and each step's truncation error is
taken out of it. Its distance from the first is that one's error, with all that has decayed,
cancelled or grown. This is deferred correction; see also Lang and Verwer, SIAM J. Sci. Comput. 29
(2007) 21.
"""

from nssim.physics.observation import Observation
from nssim.physics.state import VELOCITY, State, combine, select_fields
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.schemes import differentiation, error_weights, extrapolation
from nssim.solver.stepping.stepper import Levels, Stepper, with_mean_pressure


def transport_errors(
    errors: list[State], stepper: Stepper, levels: Levels, snapshot: Snapshot
) -> tuple[list[State], Observation]:
    """The errors of the levels that follow a step, and the corrected flow.

    Args:
        errors: the errors of the `levels` from which the step was taken; none at the start.
    """
    flow, order = snapshot.flow, snapshot.order
    state = with_mean_pressure(flow)
    errors = errors[: len(levels.states)] or [combine([0.0], [state])]
    corrected = flow
    error = errors[0]
    if len(levels.gaps) >= order:  # Otherwise too few levels show the truncation error.
        gaps = [snapshot.step, *levels.gaps]
        evolving = stepper.equations.evolving
        truncation = combine(error_weights(gaps[: order + 1]), [state, *levels.states])
        earlier = combine(differentiation(gaps[:order])[1], errors)
        parts = [
            flow.problem.history,
            select_fields(earlier, evolving),
            select_fields(truncation, evolving),
        ]
        history = combine([1.0, -1.0, -1 / snapshot.step], parts)
        past = stepper.equations.times_mass(select_fields(history, [VELOCITY]))[VELOCITY]
        guess = combine([1.0, -1.0], [state, combine(extrapolation(gaps[:3]), errors)])
        try:
            corrected = stepper.solve_nearby(
                flow.problem._replace(history=history, past=past), guess
            )
            error = combine([1.0, -1.0], [state, with_mean_pressure(corrected)])
        except NotConverged:  # Comparing the rounds will have to show what this step adds.
            pass
    return [error, *errors][: levels.kept], corrected
