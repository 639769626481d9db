"""The model that a run begins with, and the fields that it takes from another run."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.mesh.seams import seam_edges
from nssim.physics.estimates.estimator import Estimate, Estimator, indicator
from nssim.physics.observation import Observation
from nssim.physics.state import State
from nssim.physics.terms.law_values import Unphysical
from nssim.simulation.adaptation.finer_model import Finer, OutOfReach, finer
from nssim.simulation.model import Model
from nssim.simulation.plan import Plan
from nssim.solver.marking import cells_touching, marking_threshold
from nssim.support.arrays import Bools
from nssim.support.errors import InputError
from nssim.support.messages import warn

_FIRST_SHARE = 0.8
"""The share of the accuracy that the initial fields may miss on the first mesh."""

FINE_ENOUGH = 0.45
"""A refinement aims at this share of the error that set it off, so that none need follow soon."""

_MOST_ROUNDS = 10
_SLOWEST = 0.6
"""Initial data whose error falls less than this in a round have a jump that no mesh resolves."""
_MOST_SLOW_ROUNDS = 3


def _beside_a_face(mesh: Mesh) -> Bools:
    """(cells,) whether each has a vertex on the outline of a region."""
    points = [mesh.edges[seam_edges(mesh)].ravel()]
    for name in mesh.regions:
        inside = mesh.in_regions([name])[mesh.corner_cell]
        points.append(np.intersect1d(mesh.vertices[inside], mesh.vertices[~inside]))
    return cells_touching(mesh, np.concatenate(points))


def _estimate_of(model: Model, fields: State) -> Estimate:
    """The error estimate of fields as they are given, without their boundary values."""
    equations = model.equations
    flow = Observation(equations, equations.projection({}), equations.at_rest() | fields)
    estimate = Estimator(equations)(flow)
    # A hot solid in a cold fluid jumps between cells, which hold it exactly although their nodes
    # cannot. If they are too coarse after all, the first step shows it and begins again.
    for name in equations.scalars if model.space.mesh.regions else ():
        squares = np.where(_beside_a_face(model.space.mesh), 0.0, estimate[name].squares)
        estimate[name] = estimate[name]._replace(squares=squares)
    return estimate


def _fields_from_other_run(model: Model) -> State:
    initial = model.plan.case.initial
    if not (initial and initial.from_):
        return {}
    from nssim.simulation.stability.disturbance import disturbed
    from nssim.simulation.start.initial_fields import fields_from

    fields = fields_from(initial.from_, model.equations)
    return disturbed(fields, model, initial.from_, initial.mode, initial.amplitude)


def refinements_for(
    model: Model, fields: Callable[[Model], State], error: float
) -> Iterator[Finer]:
    """Yield ever finer models, until the `fields` on one have at most this relative error."""
    previous = math.inf
    slow_rounds = 0
    for _ in range(_MOST_ROUNDS):
        estimate = _estimate_of(model, fields(model))
        squares = indicator(estimate, {name: field.scale for name, field in estimate.items()})
        present = math.sqrt(squares.sum())
        slow_rounds = slow_rounds + 1 if present > _SLOWEST * previous else 0
        if present <= error or slow_rounds == _MOST_SLOW_ROUNDS:
            return
        priorities = squares / marking_threshold(squares, FINE_ENOUGH * error)
        try:
            refined = finer(model, priorities, model.space.mesh.vertices[:0], model.plan.order)
        except OutOfReach:  # The run will say so, and keep what it has.
            return
        yield refined
        model, previous = refined.model, present


def check_coefficients(model: Model) -> None:
    """Refuse coefficients that are unphysical in any flow, and warn of jumps inside cells."""
    equations = model.equations
    try:
        for law in (*equations.laws, *equations.edge_laws):
            if not law.coefficient_is_unknown:
                law.refuse_unphysical(equations.problem(0.0), equations.admissible({}, 0.0))
    except Unphysical as error:
        raise InputError(str(error)) from None
    for law in equations.laws:
        if any(
            coefficient.jumps and coefficient.unresolved(0.0).any()
            for coefficient in law.rough_coefficients
        ):
            warn(
                f"{law.law.key}: jumps inside cells, where it is only sampled. That converges "
                "slowly, and a thin layer may be missed. Draw a [[mesh.region]] along the jump."
            )


def first_model(plan: Plan) -> tuple[Model, State]:
    """The first model, and the fields that it takes from another run.

    With an accuracy, an unsteady run's mesh is refined until it holds the initial fields.
    """
    model = Model(plan)
    check_coefficients(model)
    taken: State = {}

    def fields(candidate: Model) -> State:
        nonlocal taken
        taken = _fields_from_other_run(candidate)
        return candidate.initial_fields() | taken

    if not (plan.accuracy and plan.timing):
        fields(model)  # To refuse them now if they are not finite.
        return model, taken
    for refined in refinements_for(model, fields, _FIRST_SHARE * plan.accuracy):
        model = refined.model
    return model, _fields_from_other_run(model) if taken else taken
