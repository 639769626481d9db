"""The model that a run begins with, and the fields that it takes from another run."""

import math

from nssim.physics.estimate import Estimate, Estimator, indicator
from nssim.physics.observation import Observation
from nssim.physics.state import State
from nssim.simulation.model import Model
from nssim.simulation.plan import Plan
from nssim.simulation.refining import OutOfReach, finer
from nssim.solver.marking import threshold
from nssim.support.arrays import Floats

TOO_COARSE = 0.8
"""An unsteady run refines its mesh once the error in space exceeds this share of the accuracy."""

FINE_ENOUGH = 0.35
"""It then aims at this share, so that it need not refine again soon."""

_MOST_ROUNDS = 10
_SLOWEST = 0.6
"""Initial data whose error falls less than this in a round have a jump that no mesh resolves."""
_PATIENCE = 3


def estimate_of(model: Model, fields: State) -> Estimate:
    """Of fields as they are given, without their boundary values."""
    equations = model.equations
    flow = Observation(equations, equations.projection({}), equations.at_rest() | fields)
    return Estimator(equations)(flow)


def _taken_over(model: Model) -> State:
    initial = model.plan.case.initial
    if not (initial and initial.from_):
        return {}
    from nssim.simulation.initial import fields_from
    from nssim.simulation.stability.disturbance import disturbed

    fields = fields_from(initial.from_, model.equations)
    return disturbed(fields, model, initial.from_, initial.mode, initial.amplitude)


def _squares(model: Model, taken: State) -> Floats:
    estimate = estimate_of(model, model.initial_fields() | taken)
    return indicator(estimate, {name: own.scale for name, own in estimate.items()})


def first_model(plan: Plan) -> tuple[Model, State]:
    """With an accuracy, an unsteady run's mesh is refined until it holds the initial fields."""
    model = Model(plan)
    taken = _taken_over(model)
    if not (plan.accuracy and plan.timing):
        model.initial_fields()  # To refuse them now if they are not finite.
        return model, taken
    previous = math.inf
    slow_rounds = 0
    for _ in range(_MOST_ROUNDS):
        squares = _squares(model, taken)
        error = math.sqrt(squares.sum())
        slow_rounds = slow_rounds + 1 if error > _SLOWEST * previous else 0
        if error <= TOO_COARSE * plan.accuracy or slow_rounds == _PATIENCE:
            break
        excess = squares / threshold(squares, FINE_ENOUGH * plan.accuracy)
        try:
            model = finer(model, excess, model.space.mesh.vertices[:0], plan.order).model
        except OutOfReach:  # The run will say so, and keep what it has.
            break
        taken = _taken_over(model)
        previous = error
    return model, taken
