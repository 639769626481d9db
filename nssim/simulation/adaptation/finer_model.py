"""Makes a finer model from a model, within the memory of the machine."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.mesh.refine.layer_cuts import Roughness
from nssim.physics.flow import Flow
from nssim.physics.transfer import StateTransfer
from nssim.simulation.checks.budget import ProblemSize
from nssim.simulation.model import Model
from nssim.solver.marking import periodic_twins, refine_marked
from nssim.support import limits
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import SolverError
from nssim.support.messages import byte_size
from nssim.support.system.machine import usable_memory

_MEMORY_SHARE = 0.8
"""The share of the memory that a finer model may take. The rest is for the coarser one, which lives
until the finer one has its fields."""


class OutOfReach(SolverError):
    """No finer model can be made. The message completes "The accuracy was not reached: ..."."""


class Finer(NamedTuple):
    """A finer model, and the transfer of states to it."""

    model: Model
    transfer: StateTransfer


def _refuse_if_too_large(mesh: Mesh, order: int, flow: Flow) -> None:
    needed = ProblemSize.of(mesh, flow).memory(order)
    usable = usable_memory()
    if needed > _MEMORY_SHARE * usable or mesh.cells > limits.CELLS:
        raise OutOfReach(
            f"the next mesh, of {mesh.cells:,} cells at order {order}, needs about "
            f"{byte_size(needed)} of memory, and there are {byte_size(usable)} in all"
        )


def finer(
    model: Model,
    priorities: Floats,
    singular_points: Ints,
    order: int,
    roughness: Roughness | None = None,
) -> Finer:
    """The model at `order`, with cells split. Raises `OutOfReach` if it cannot be made.

    Args:
        priorities: (cells,) each squared error over the `marking.threshold`; 1 or more splits.
        singular_points, roughness: as for `marking.refined`.
    """
    plan = model.plan
    tree = plan.tree
    if (priorities >= 1).any():
        tree = refine_marked(tree, plan.flow, priorities, singular_points, roughness)
    if tree.mesh.cells == plan.mesh.cells and order == plan.order:
        raise OutOfReach("the cells with the largest error are as small as round-off allows")
    _refuse_if_too_large(tree.finest, order, plan.flow)
    fine = Model(plan.on_mesh(tree, order))
    if tree is plan.tree:
        return Finer(fine, StateTransfer(model.equations, fine.equations))
    parents = tree.containing_cells(tree.cut, plan.tree.cut)
    return Finer(fine, StateTransfer.to_children(model.equations, fine.equations, parents))


def on_cut(model: Model, cut: Ints) -> Model:
    """The model on another cut of its refinement tree."""
    plan, tree = model.plan, model.plan.tree
    if np.array_equal(cut, tree.cut):
        return model
    return Model(
        plan.on_mesh(tree.with_cut(cut, periodic_twins(tree.finest, plan.flow)), plan.order)
    )


def at_order(model: Model, order: int, *, needed: bool) -> Model:
    """The model at another order, unless that lacks the memory and is not `needed`."""
    plan = model.plan
    try:
        _refuse_if_too_large(plan.tree.finest, order, plan.flow)
    except OutOfReach:
        order = order if needed else min(order, plan.order)
    return model if order == plan.order else Model(replace(plan, order=order))


def not_reached(accuracy: float, reached: str, reason: str) -> SolverError:
    return SolverError(
        f"The accuracy of {accuracy:g} was not reached: {reason}.\n"
        f"The best answer has an estimated error of {reached}.\n"
        "What to try: accept that with `nssim resume --set accuracy=...`, or use more memory."
    )
