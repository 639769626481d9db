"""Merges the cells that a flow has left back into their parents."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.refine.tree import RefinementTree
from nssim.physics.estimates.estimator import Estimator
from nssim.physics.observation import Observation
from nssim.physics.transfer import StateTransfer
from nssim.simulation.model import Model
from nssim.solver.marking import periodic_twins
from nssim.support.arrays import Floats, Ints
from nssim.vem.restriction import Restriction

_WORTH_A_MESH = 0.8
"""A new mesh pays for its set-up and its factorisation if it keeps at most this share of cells."""
_WORTH_A_LEVEL = 0.97
"""One more level of merging is tried if it would keep at most this share of the cells."""


class Coarser(NamedTuple):
    """A model with merged cells. `losses` are the (fields,) L2 norms of what the flow loses."""

    model: Model
    transfer: StateTransfer
    losses: Floats


def _model_on_cut(tree: RefinementTree, model: Model, flow: Observation) -> tuple[Coarser, Floats]:
    """The model on a coarser cut, and its (fields, cells) squared errors."""
    coarse = Model(model.plan.on_mesh(tree, model.plan.order))
    equations = coarse.equations
    spaces = Restriction(
        model.space, coarse.space, tree.containing_cells(model.plan.tree.cut, tree.cut)
    )
    transfer = StateTransfer(model.equations, equations, spaces)
    losses = np.array([spaces.losses(field) for field in flow.field_polynomials().values()])
    problem = equations.problem(flow.time, flow.problem.form.mass, transfer(flow.problem.history))
    estimate = Estimator(equations)(Observation(equations, problem, transfer(flow.state)))
    squares = np.maximum(losses, [field.squares for field in estimate.values()])
    return Coarser(coarse, transfer, np.sqrt(losses.sum(axis=1))), squares


def _cheapest_within(members: Ints, errors: Floats, allowed: float) -> Ints:
    """The `members` with the least squared `errors`, whose sum stays within `allowed` squared."""
    order = np.argsort(errors, kind="stable")
    return members[order[np.cumsum(errors[order]) <= allowed**2]]


def coarser(
    model: Model, flow: Observation, weights: Floats, recent: Floats, allowed: float
) -> Coarser | None:
    """Merge one level after another. None if too few cells can go.

    Each level is tried on a model of its own, and judged by that model's estimate.

    Args:
        weights: (fields, cells) the factors from squared errors to relative ones.
        recent: (cells,) the largest squared relative errors of the last steps.
        allowed: the relative error that the cells merged at one level may have together.
    """
    first = tree = model.plan.tree
    twins = periodic_twins(tree.finest, model.plan.flow)
    errors = np.zeros(len(tree.parents))
    errors[tree.cut] = recent
    for wall in model.plan.request.forces.values():  # A force needs the cells on its wall.
        errors[tree.cut[tree.mesh.cells_at(wall.edges)]] = np.inf
    found = None
    while True:
        families = tree.families()
        inherited = np.bincount(tree.parents[tree.cut] + 1, errors[tree.cut], len(errors) + 1)[1:]
        errors[families] = np.maximum(errors[families], inherited[families])
        cut = tree.cut_with_parents(_cheapest_within(families, errors[families], allowed))
        if len(cut) > _WORTH_A_LEVEL * len(tree.cut):
            break
        trial = tree.with_cut(cut, twins)
        found, squares = _model_on_cut(trial, model, flow)
        children = np.flatnonzero(np.diff(tree.containing_cells(first.cut, trial.cut), prepend=-1))
        measured = (squares * np.maximum.reduceat(weights, children, axis=1)).sum(axis=0)
        is_new = ~np.isin(trial.cut, tree.cut)
        merged = trial.cut[is_new]
        errors[merged] = np.maximum(errors[merged], measured[is_new])
        kept = _cheapest_within(merged, errors[merged], allowed)
        errors[np.setdiff1d(families, kept)] = np.inf
        tree = tree.with_cut(tree.cut_with_parents(kept), twins)
    if len(tree.cut) > _WORTH_A_MESH * len(first.cut):
        return None
    return (
        found
        if found and found.model.plan.mesh.cells == len(tree.cut)
        else _model_on_cut(tree, model, flow)[0]
    )
