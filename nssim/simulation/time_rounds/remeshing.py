"""The mesh that a round begins on, and when and how it is refined or its cells are merged."""

from typing import NamedTuple

from nssim.physics.estimates.roughness import roughness_of
from nssim.simulation.adaptation.coarser_model import Coarser, coarser
from nssim.simulation.adaptation.finer_model import Finer, at_order, finer, on_cut
from nssim.simulation.model import Model
from nssim.simulation.plan import Plan
from nssim.simulation.start.first_model import FINE_ENOUGH, refinements_for
from nssim.simulation.time_rounds.origin import Origin
from nssim.simulation.time_rounds.round import Round
from nssim.simulation.time_rounds.targets import AccuracyGoal, Targets
from nssim.solver.controllers.adaptive import AdaptiveSteps
from nssim.solver.marking import highest_order, marking_threshold
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Stepper
from nssim.support.arrays import Floats

PAUSE = 4
"""Steps after a change of mesh in which the flow adjusts to the new cells, and none are split."""
_URGENT = 1.8
"""The mesh is refined even in that pause if it is too coarse by this factor."""
_MOST_RETAKES = 10
"""The most times that one step is taken again, each on a finer mesh."""

_MERGED_SHARE = 0.15
"""The error that merged cells may have together, as a share of the one that refines the mesh."""
_STEPS_OF_A_MESH = 50
"""About the steps that it takes for a coarser mesh to pay for itself."""
_GROWTH = 1.3
"""Merging is tried again once the number of cells has grown by this factor."""


class MergeAttempt(NamedTuple):
    """The step after which merging was last tried, and the number of cells that it left."""

    step: int
    cells: int


def model_for_round(model: Model, origin: Origin, goal: AccuracyGoal, targets: Targets) -> Model:
    """The model that a round begins on, from the one that the last round ended with.

    It keeps that mesh or, if cells were merged, goes back to the one that the last round began on.
    """
    if model.plan.tree.is_merged:
        model = on_cut(model, origin.cut)
    order = min(targets.order, max(highest_order(model.plan.mesh, model.plan.flow), origin.order))
    model = at_order(model, order, needed=origin.index > 0)
    if targets.recorded and goal.refines and not origin.index:
        for refined in refinements_for(model, origin.first_fields, targets.coarseness):
            model = refined.model
    return model


def is_too_coarse(round_: Round, error: float, steps_on_mesh: int) -> bool:
    """Whether a step with this relative error in space has to be taken again on a finer mesh."""
    limit = round_.targets.coarseness * (_URGENT if steps_on_mesh < PAUSE else 1.0)
    return round_.goal.refines and error > limit and round_.retakes < _MOST_RETAKES


def split_cells(
    round_: Round, model: Model, stepper: Stepper, attempt: Snapshot, recent: Floats
) -> Finer:
    """A finer model for the step of `attempt`. Raises `OutOfReach` if there is none.

    Args:
        recent: (cells,) the largest squared relative errors of the last steps.
    """
    priorities = recent / marking_threshold(recent, FINE_ENOUGH * round_.targets.coarseness)
    points = stepper.estimator.singular_points
    roughness = roughness_of(attempt.flow, attempt.estimate, stepper.sizes)
    return finer(model, priorities, points, model.plan.order, roughness)


def is_merging_due(
    round_: Round,
    plan: Plan,
    controller: AdaptiveSteps,
    snapshot: Snapshot,
    last: MergeAttempt,
    first_step: int,
) -> bool:
    """Whether to try merging cells before the next step. All reasons not to are listed here."""
    goal, request = round_.goal, plan.request
    if not goal.refines:
        return False
    taken, since = controller.index - first_step, controller.index - last.step
    has_grown = plan.mesh.cells > _GROWTH * last.cells and since >= _STEPS_OF_A_MESH / 2
    if not (has_grown or since >= max(taken / 2, _STEPS_OF_A_MESH)):
        return False  # Neither has the mesh grown since the last try, nor have the steps doubled.
    if request.forces and goal.timeline.signals:
        return False  # No indicator shows which cells the force of a pulse needs.
    if request.average_from is not None and controller.time >= request.average_from:
        return False  # A time mean needs the cells along the whole path.
    stop = min(goal.timeline.next_stop(controller.time), controller.end)
    if controller.time + _STEPS_OF_A_MESH * controller.step >= stop:
        return False  # Too few steps are left to pay for a new mesh.
    if controller.afresh or controller.blind:
        return False  # The scheme is about to restart, or the mesh has only just changed.
    # In an unstable flow without a wake, what merging loses would seed the instabilities.
    return round_.error_control.has_wake(snapshot) or not round_.error_control.is_unstable(snapshot)


def merge_cells(round_: Round, model: Model, snapshot: Snapshot, recent: Floats) -> Coarser | None:
    """A coarser model, or None if too few cells can go. `recent` is as for `split_cells`."""
    allowed = _MERGED_SHARE * round_.targets.coarseness
    return coarser(model, snapshot.flow, round_.error_control.weights(snapshot), recent, allowed)
